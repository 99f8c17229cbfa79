// Downloads, from a signed archive of Debian's layout on this machine. Its kernels are small made-up images.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';
import t from 'tap';
import { SetupError, UsageError } from '../../lib/base/errors.ts';
import { cacheDir, packageRoot } from '../../lib/base/paths.ts';
import { ubuntuDownload } from '../../lib/kernels/debian.ts';
import { downloadedKernel } from '../../lib/kernels/downloads.ts';
import { tunecheck } from '../support/cli.ts';
import { layOut, makeDeb } from './repack.ts';
import { folder, notices, refuses, resolve, setEnv } from './support.ts';

const archive = layOut(`${folder}/archive/pool`, {}).slice(0, -5);
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const arm64 = { arch: 'arm64' };

// The path of gpg's socket must be short.
const keys = fs.mkdtempSync(path.join(os.tmpdir(), 'gpg-'));
const gpg = (args, options) => execa('gpg', ['--homedir', keys, '--batch', ...args], options);
t.teardown(async () => {
  await execa('gpgconf', ['--homedir', keys, '--kill', 'gpg-agent']);
  fs.rmSync(keys, { recursive: true, force: true });
});
await gpg(['--passphrase', '', '--quick-generate-key', 'test', 'ed25519']);
await gpg(['--output', `${keys}/archive.gpg`, '--export']);
fs.chmodSync(keys, 0o755); // apt checks signatures as another user

/** Builds a package, and returns its entry in an index. */
async function pool(Package, Version, Depends, files) {
  const fields = { Package, Version, Architecture: 'arm64', ...(Depends && { Depends }) };
  const deb = fs.readFileSync(await makeDeb(`${archive}/pool/${Package}_${Version}.deb`, fields, files));
  const all = { ...fields, Filename: `pool/${Package}_${Version}.deb`, Size: deb.length, SHA256: sha256(deb) };
  return Object.entries(all)
    .map(([name, value]) => `${name}: ${value}\n`)
    .join('');
}

/** The packages of a kernel, split as Debian now does, with the meta package first. */
async function kernel(version, flavour, meta = `linux-image-${flavour}`) {
  const release = `${version}+deb-${flavour}`;
  const [image, binary, modules] = ['image', 'binary', 'modules'].map((role) => `linux-${role}-${release}`);
  const vmlinuz = `${'\0'.repeat(0x38)}ARM\x64Linux version ${release} (`;
  return [
    await pool(meta, `${version}-1`, image),
    await pool(image, `${version}-1`, `kmod, ${binary}, ${modules}`),
    await pool(binary, `${version}-1`, '', { [`usr/lib/modules/${release}/vmlinuz`]: vmlinuz }),
    await pool(modules, `${version}-1`, '', { [`usr/lib/modules/${release}/kernel/a.ko`]: '' }),
  ];
}

async function publish(suite, entries, { signed = true } = {}) {
  const index = entries.join('\n');
  const file = 'main/binary-arm64/Packages';
  const input = `Label: Debian\nCodename: ${suite}\nDate: ${new Date(0).toUTCString()}\nArchitectures: arm64\nComponents: main\nSHA256:\n ${sha256(index)} ${index.length} ${file}\n`;
  const release = signed ? { InRelease: `${(await gpg(['--clearsign'], { input })).stdout}\n` } : { Release: input };
  layOut(`${archive}/dists/${suite}`, { [file]: index, ...release });
}

const own = [...(await kernel('6.1.9', 'cloud-arm64')), ...(await kernel('6.1.9', 'generic', 'linux-image-virtual'))];
const first = await kernel('7.3.9', 'cloud-arm64');
await publish('own', own);
await publish('trixie-backports', [
  ...first,
  ...(await kernel('7.3.9', 'arm64-16k')),
  ...(await kernel('7.3.9', 'rt-arm64')),
]);
await publish('unsigned', first, { signed: false });

let intercept = () => false;
const server = http.createServer((request, response) => {
  const file = path.join(archive, path.normalize(decodeURIComponent(request.url)));
  if (intercept(file, response)) return;
  if (fs.existsSync(file)) response.end(fs.readFileSync(file));
  else response.writeHead(404, { 'Content-Length': 0 }).end();
});
await once(server.listen(0, '127.0.0.1'), 'listening');
t.teardown(() => server.close().closeAllConnections());
t.beforeEach(() => void (intercept = () => false));
const answer = (status, pattern) => (file, response) =>
  pattern.test(file) && response.writeHead(status, { 'Content-Length': 0 }).end();

const apt = layOut(`${folder}/apt`, {
  'sources.list': `deb [signed-by=${keys}/archive.gpg] http://127.0.0.1:${server.address().port}/ own main\n`,
  'apt.conf': `Dir::Etc "${folder}/apt"; Dir::Etc::main "none"; Acquire::http::Proxy "DIRECT";
    Acquire::AllowInsecureRepositories "true"; APT::Get::AllowUnauthenticated "true";
    APT::Update::Pre-Invoke { "touch ${folder}/hooked"; };`,
});
process.env.APT_CONFIG = path.join(apt, 'apt.conf');
process.env.TUNECHECK_DEBIAN_KEYRING = `${keys}/archive.gpg`;

t.test('a download that fails says why', async (t) => {
  intercept = answer(404, /\.deb$/);
  await refuses(t, resolve('debian:6.1', arm64), SetupError, /cannot download .*404/s);
  t.strictSame(fs.readdirSync(cacheDir('partial')), []);
});

function resolveInChild() {
  const script = layOut(`${folder}/child`, {
    'main.mjs': `import { resolveKernel } from ${JSON.stringify(`${packageRoot}/lib/kernels/index.ts`)};
      await resolveKernel('debian:6.1', 'arm64', () => {});`,
  });
  const options = { detached: true, reject: false, env: { NODE_OPTIONS: '' } };
  return execa('node', [`${packageRoot}/scripts/run-ts.js`, `${script}/main.mjs`], options);
}

t.test('after SIGKILL in mid-download, two runs at once share a whole entry and leave nothing else', async (t) => {
  const killed = resolveInChild();
  intercept = (file) => file.endsWith('.deb') && ((intercept = () => true), process.kill(-killed.pid, 'SIGKILL'));
  t.equal((await killed).signal, 'SIGKILL');
  t.not(fs.readdirSync(cacheDir('partial')).length, 0, 'the killed run left its work');

  intercept = () => false;
  const [other, kernel] = await Promise.all([resolveInChild(), resolve('debian:6.1', arm64)]);
  t.equal(other.exitCode, 0, other.stderr);
  t.equal(kernel.release, '6.1.9+deb-cloud-arm64');
  t.strictSame(fs.readdirSync(cacheDir('partial')), []);
  t.notOk(fs.existsSync(`${folder}/hooked`), "the machine's apt hooks did not run");
});

t.test("Ubuntu's virtual kernel is followed to its image and modules", async (t) => {
  const { release, moduleFolder } = await downloadedKernel(ubuntuDownload('arm64'), () => {});
  t.equal(release, '6.1.9+deb-generic');
  t.strictSame(fs.readdirSync(moduleFolder), ['a.ko']);
});

t.test("suites, series and flavours are found on the machine's own mirror", async (t) => {
  t.match(await resolve('debian:trixie-backports', arm64), { release: '7.3.9+deb-cloud-arm64' });
  t.match(await resolve('debian:trixie-backports/arm64-16k'), { release: '7.3.9+deb-arm64-16k', arch: 'arm64' });
  t.match(await resolve('debian:7.3/rt', arm64), { release: '7.3.9+deb-rt-arm64' });
  const cases = [
    ['debian:trixie-backports/arm64-64k', /no flavour arm64-64k; choose from arm64-16k, cloud-arm64, rt-arm64$/],
    ['debian:latest', /has no suite latest/],
    ['debian:9.9', /choose from .*debian:6.1, .*debian:7.3/],
    ['debian:trixie/s390x', /kernel for s390x, not arm64/],
    ['debian:sid main', /such as debian:6.12/],
  ];
  for (const [spec, message] of cases) await refuses(t, resolve(spec, arm64), UsageError, message);
});

t.test('a suite without a good signature is refused, whatever the machine allows', async (t) => {
  await refuses(t, resolve('debian:unsigned', arm64), SetupError, /is not signed/);
  setEnv(t, 'TUNECHECK_DEBIAN_KEYRING', '/usr/share/keyrings/debian-archive-keyring.gpg');
  await refuses(t, resolve('debian:trixie-backports/rt', arm64), SetupError, /is not signed/);
});

t.test('a newer revision is noticed when it is time, and the cache does without the archive', async (t) => {
  const current = async () => (await resolve('debian:trixie-backports', arm64)).release.split('+')[0];
  await publish('trixie-backports', [...first.slice(1), ...(await kernel('7.3.10', 'cloud-arm64'))]);
  t.equal(await current(), '7.3.9', 'not within a day');

  setEnv(t, 'TUNECHECK_REFRESH', 'always');
  intercept = answer(503, /./);
  t.equal(await current(), '7.3.9', 'the archive is down');
  t.match(notices.at(-1), /using the cached 7.3.9-1: /);
  intercept = answer(404, /7\.3\.10.*deb$/);
  t.equal(await current(), '7.3.9', 'the mirror lacks the files');
  t.equal((await resolve('debian:7.3', arm64)).release, '7.3.9+deb-cloud-arm64', 'also with nothing cached');
  intercept = () => false;
  t.equal(await current(), '7.3.10');
});

t.test('the cache is listed and pruned', async (t) => {
  t.match((await tunecheck(['cache'])).stdout, /^debian:trixie-backports +7\.3\.9\S+ +arm64 .* superseded$/m);
  const old = path.dirname((await resolve('debian:6.1', arm64)).image);
  fs.utimesSync(old, new Date(0), new Date(0));
  const { stdout } = await tunecheck(['cache', 'prune']);
  t.strictSame(
    stdout.match(/^debian:\S+ +[\d.]+/gm).map((row) => row.split(/ +/)),
    [
      ['debian:trixie-backports', '7.3.9'],
      ['debian:6.1', '6.1.9'],
    ],
  );
  t.notOk(fs.existsSync(old));
  t.match((await tunecheck(['cache', 'list'])).stdout, /^debian:trixie-backports +7\.3\.10/m);
  await tunecheck(['cache', 'prune', '--all']);
  t.match((await tunecheck(['cache'])).stdout, /^0 B of kernels/);
  t.match(await tunecheck(['cache', 'drop']), { exitCode: 2, stderr: /list or prune/ });
});
