// Debian's real kernel, laid out and packaged again in each form that --kernel takes.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import zlib from 'node:zlib';
import { execa } from 'execa';
import t from 'tap';
import { SetupError, UsageError } from '../../lib/base/errors.ts';
import { cacheDir, packageRoot } from '../../lib/base/paths.ts';
import { resolveKernel, staticBusybox } from '../../lib/kernels/index.ts';
import { loadOrder } from '../../lib/kernels/modules.ts';
import { ubuntuKernel } from '../../lib/kernels/packaged.ts';

const quiet = () => {};
const resolve = (spec, arch = 'x86_64') => resolveKernel(spec, arch, quiet);
const DRIVERS = ['virtio_pci', 'virtio_console', 'virtio_blk'];

const debian = await resolve('debian:6.1');
const busybox = await staticBusybox('x86_64', quiet);
const image = fs.readFileSync(debian.image);
const release = debian.description.split(' ')[1];
const modules = await debian.modules(DRIVERS);

const folder = t.testdir();
process.env.XDG_CACHE_HOME = path.join(folder, 'cache');

function layOut(name, files) {
  for (const [file, contents] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name, file)), { recursive: true, mode: 0o755 });
    fs.writeFileSync(path.join(folder, name, file), contents);
  }
  return path.join(folder, name);
}

const moduleFiles = (under) =>
  Object.fromEntries(modules.map(({ name, path }) => [`${under}/${name}.ko`, fs.readFileSync(path)]));
const contentsOf = (modules) =>
  modules.map(({ name, path }) => [name, fs.readFileSync(path).toString('base64')]).join();

async function isDebians(t, kernel) {
  t.ok(fs.readFileSync(kernel.image).equals(image), 'the image');
  t.ok(contentsOf(await kernel.modules(DRIVERS)) === contentsOf(modules), 'the modules');
}

async function refuses(t, promise, kind, message) {
  const error = await promise.then(
    () => undefined,
    (error) => error,
  );
  t.type(error, kind);
  t.match(error?.message, message);
}

/** Builds a package into the repository and returns its entry in the index. */
async function publish(name, depends, files = {}) {
  const control = `Package: ${name}\nVersion: 6.1.9-1\nArchitecture: amd64\nMaintainer: none\nDescription: test\n${depends && `Depends: ${depends}\n`}`;
  const deb = path.join(layOut('repository', { Packages: '' }), `${name}_6.1.9-1_amd64.deb`);
  await execa('dpkg-deb', ['-Znone', '--build', layOut(name, { 'DEBIAN/control': control, ...files }), deb]);
  const { stdout: sum } = await execa('sha256sum', [deb]);
  return `${control}Filename: ./${path.basename(deb)}\nSize: ${fs.statSync(deb).size}\nSHA256: ${sum.slice(0, 64)}\n`;
}

// Split in two, as Ubuntu does.
const index = [
  await publish('linux-image-virtual', `linux-image-${release} (= 6.1.9-1)`),
  await publish('linux-image-cloud-amd64', `linux-image-${release}`),
  await publish(`linux-image-${release}`, `kmod, linux-modules-${release}`, { [`boot/vmlinuz-${release}`]: image }),
  await publish(`linux-modules-${release}`, '', moduleFiles(`lib/modules/${release}/kernel`)),
];
const repository = layOut('repository', { Packages: index.join('\n') });

let intercept = () => false;
const server = http.createServer((request, response) => {
  const file = path.join(repository, path.basename(decodeURIComponent(request.url)));
  if (intercept(file, response)) return;
  if (fs.existsSync(file)) response.end(fs.readFileSync(file));
  else response.writeHead(404, { 'Content-Length': 0 }).end();
});
await once(server.listen(0, '127.0.0.1'), 'listening');
t.teardown(() => server.close().closeAllConnections());

const apt = layOut('apt', {
  'sources.list': `deb [trusted=yes] http://127.0.0.1:${server.address().port}/ ./\n`,
  'apt.conf': `Dir::Etc "${folder}/apt"; Dir::Etc::main "none"; Acquire::http::Proxy "DIRECT"; APT::Update::Pre-Invoke { "touch ${folder}/hooked"; };`,
});
process.env.APT_CONFIG = path.join(apt, 'apt.conf');
delete process.env.TUNECHECK_DEBIAN_MIRROR;

t.test("only the kernel's own configuration is taken", async (t) => {
  const configOf = async (name, place, files) =>
    (await resolve(path.join(layOut(name, { [place]: image, ...files }), place))).config;
  const own = fs.readFileSync(debian.config);
  const built = 'arch/x86/boot/bzImage';
  t.equal(await configOf('own', built, { '.config': own }), path.join(folder, 'own/.config'));
  t.equal(await configOf('home', 'a/b/c/vmlinuz', { '.config/x': '', 'a/b/c/config/x': '' }), undefined);
  t.equal(await configOf('far', 'a/b/c/vmlinuz', { '.config': own, 'a/b/c/config': 'Host *\n' }), undefined);
  t.equal(await configOf('odd', built, { '.config/x': '', 'modules.order/x': '' }), undefined);
  const other = '# Linux/x86 5.10.0 Kernel Configuration\nCONFIG_MMU=y\n';
  t.equal(await configOf('other', built, { '.config': other }), undefined);
  await refuses(t, resolve(layOut('hollow', { [`${built}/x`]: '' })), UsageError, /is a folder, a pipe or a device/);
});

t.test('modules come after what they need, once each', async (t) => {
  const names = (await debian.modules(['virtio-pci', 'no_such_module', 'virtio_blk', 'virtio_pci'])).map(
    ({ name }) => name,
  );
  t.strictSame(names, [...new Set(names)]);
  t.strictSame(names.slice(-2), ['virtio_pci', 'virtio_blk']);
  t.ok(names.includes('virtio_ring') && names.includes('virtio'));
});

t.test('an image, with compressed modules beside it', async (t) => {
  const root = layOut('installed', { 'boot/vmlinuz': image, ...moduleFiles(`lib/modules/${release}`) });
  for (const [at, tool] of ['gzip', 'xz'].entries())
    await execa(tool, [`${root}/lib/modules/${release}/${modules[at].name}.ko`]);
  await isDebians(t, await resolve(`${root}/boot/vmlinuz`));
});

t.test('a build tree, and the image in it', async (t) => {
  const order = modules.map(({ name }) => `drivers/${name}.o\n`).join('');
  const tree = layOut('tree', { 'arch/x86/boot/bzImage': image, 'modules.order': order, ...moduleFiles('drivers') });
  await isDebians(t, await resolve(tree));
  await isDebians(t, await resolve(`${tree}/arch/x86/boot/bzImage`));
  layOut('tree', { 'modules.builtin': 'kernel/drivers/virtio_blk.ko\n' });
  t.strictSame(await (await resolve(tree)).modules(['virtio_blk']), [], 'a module that is now built in is left out');
});

t.test('a module left over from another build is refused', async (t) => {
  const [{ name, path: file }] = modules;
  const stale = fs
    .readFileSync(file, 'latin1')
    .replace('vermagic=6', 'vermagic=5')
    .replaceAll('modversions', 'unversioned');
  const root = layOut('stale', { vmlinuz: image, [`modules/${release}/${name}.ko`]: Buffer.from(stale, 'latin1') });
  await refuses(t, (await resolve(`${root}/vmlinuz`)).modules([name]), UsageError, /built for 5.1.*make modules/);
});

t.test('a .deb, with its modules package beside it', async (t) => {
  await isDebians(t, await resolve(`${repository}/linux-image-${release}_6.1.9-1_amd64.deb`));
});

t.test('an arm64 image, plain, gzipped or in an EFI wrapper', async (t) => {
  const plain = Buffer.from(`${'\0'.repeat(0x38)}ARM\x64Linux version %s\0Linux version 6.6.1-test (`);
  const packed = zlib.gzipSync(plain);
  const header = Buffer.alloc(64);
  header.write('MZ\0\0zimg');
  header.writeUInt32LE(header.length, 8);
  header.writeUInt32LE(packed.length, 12);
  header.write('gzip', 24);
  const forms = { plain, packed, efi: Buffer.concat([header, packed, header]) };
  for (const name of Object.keys(forms)) {
    const kernel = await resolve(path.join(layOut('arm64', forms), name), 'arm64');
    t.match(kernel.description, 'Linux 6.6.1-test ');
    t.ok(fs.readFileSync(kernel.image).equals(plain), name);
  }
});

t.test('a wrong --kernel is a usage error with its cause', async (t) => {
  const bad = layOut('bad', {
    text: 'hello',
    'text.deb': 'hello',
    short: image.subarray(0, 2 ** 20),
    'tree/Kbuild': '',
    'cut.gz': zlib.gzipSync(image.subarray(0, 9999)).subarray(0, 99),
  });
  const cases = [
    [`${bad}/absent`, /no such file/],
    [`${bad}/text`, /is no kernel image/],
    [busybox, /ELF file/],
    [`${bad}/short`, /cut short/],
    [`${bad}/cut.gz`, /cannot decompress/],
    [`${bad}/tree`, /run make/],
    [bad, /no kernel build tree/],
    ['/dev/zero', /device/],
    [`${bad}/text.deb`, /cannot unpack/],
    [`${repository}/linux-image-virtual_6.1.9-1_amd64.deb`, /holds no kernel image/],
    ['debian:latest', /such as debian:6.1/],
    ['debian:9.9', /choose from .*debian:6.1/],
  ];
  for (const [spec, message] of cases) await refuses(t, resolve(spec), UsageError, message);
  await refuses(t, resolve(debian.image, 'arm64'), UsageError, /add --arch x86_64/);
});

t.test('a download that fails says why', async (t) => {
  await refuses(t, resolve('debian:6.12'), SetupError, /TUNECHECK_DEBIAN_MIRROR/);
  intercept = (file, response) => file.endsWith('.deb') && response.writeHead(404, { 'Content-Length': 0 }).end();
  await refuses(t, resolve('debian:6.1'), SetupError, /cannot download .*404/s);
  t.strictSame(fs.readdirSync(cacheDir('partial')), []);
});

function resolveInChild() {
  const script = layOut('child', {
    'main.mjs': `import { resolveKernel } from ${JSON.stringify(`${packageRoot}/lib/kernels/index.ts`)};
      await resolveKernel('debian:6.1', 'x86_64', () => {});`,
  });
  return execa('node', [`${packageRoot}/scripts/run-ts.js`, `${script}/main.mjs`], {
    detached: true,
    reject: false,
    env: { NODE_OPTIONS: '' },
  });
}

t.test('after SIGKILL in mid-download, two runs at once share a whole entry and leave nothing else', async (t) => {
  const killed = resolveInChild();
  intercept = (file) => file.endsWith('.deb') && ((intercept = () => true), process.kill(-killed.pid, 'SIGKILL'));
  t.equal((await killed).signal, 'SIGKILL');
  t.equal(fs.readdirSync(cacheDir('partial')).length, 1);

  intercept = () => false;
  const [other, kernel] = await Promise.all([resolveInChild(), resolve('debian:6.1')]);
  t.equal(other.exitCode, 0, other.stderr);
  await isDebians(t, kernel);
  t.strictSame(fs.readdirSync(cacheDir('partial')), []);
  t.notOk(fs.existsSync(`${folder}/hooked`), "the machine's apt hooks did not run");
});

t.test("Ubuntu's virtual kernel is followed to its image and modules", async (t) => {
  const { image, moduleFolder } = await ubuntuKernel('x86_64', quiet);
  await isDebians(t, { image, modules: (names) => loadOrder(moduleFolder, release, names) });
});

t.test('with no program on PATH, a warm cache is enough and a cold one names the tool', async (t) => {
  const { PATH } = process.env;
  t.teardown(() => void (process.env.PATH = PATH));
  const dynamic = layOut('dynamic', { busybox: fs.readFileSync('/bin/sh') });
  process.env.PATH = `${dynamic}:${layOut('static', { busybox: fs.readFileSync(busybox) })}`;
  await isDebians(t, await resolve('debian:6.1'));
  await isDebians(t, await resolve(`${folder}/installed/boot/vmlinuz`));
  t.equal(await staticBusybox('x86_64', quiet), `${folder}/static/busybox`);
  await refuses(t, staticBusybox('arm64', quiet), SetupError, /apt-get is not installed/);
});
