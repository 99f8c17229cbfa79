// From a user's files to settings. Nothing here boots.
import path from 'node:path';
import t from 'tap';
import { readProfile } from '../../lib/profiles/read/index.ts';
import { effectiveSettings, nameOf, wantedBy } from '../../lib/profiles/setting.ts';
import { likeness } from '../../lib/profiles/try/values.ts';
import { tunecheck } from '../support/cli.ts';

const settingsOf = (...paths) => effectiveSettings(readProfile(paths).settings);
const read = (...paths) => settingsOf(...paths).map((each) => `${nameOf(each)}=${wantedBy(each)}`);

const CLEAN = {
  'sysctl.conf': '# fleet\nvm.swappiness = 10\n; too\nkernel/core_pattern = /var/crash/core.%p\n',
  'tuned.conf': '[main]\nsummary = Fleet\n[sysctl]\nvm.swappiness = 10\nkernel.core_pattern = /var/crash/core.%p\n',
};
const AS_SAVED = {
  clean: (text) => text,
  bom: (text) => `\ufeff${text}`,
  crlf: (text) => text.replaceAll('\n', '\r\n'),
  utf16le: (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  utf16be: (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  tabs: (text) => text.replaceAll(' = ', '\t=\t'),
  tight: (text) => text.replaceAll(' = ', '='),
  unended: (text) => text.trimEnd(),
};

t.test('a file means the same however an editor saved it', async (t) => {
  const files = (save) => Object.fromEntries(Object.entries(CLEAN).map(([name, text]) => [name, save(text)]));
  const dir = t.testdir(Object.fromEntries(Object.entries(AS_SAVED).map(([form, save]) => [form, files(save)])));
  for (const form of Object.keys(AS_SAVED))
    for (const name of Object.keys(CLEAN))
      t.same(
        read(`${dir}/${form}/${name}`),
        ['vm.swappiness=10', 'kernel.core_pattern=/var/crash/core.%p'],
        `${name}, ${form}`,
      );
});

t.test('a root folder has the order and the masks of systemd', async (t) => {
  const dir = t.testdir({
    etc: {
      'sysctl.conf': 'vm.page-cluster = 1',
      'sysctl.d': {
        '10-own.conf': 'vm.swappiness = 1',
        '20-hidden.conf': 'fs.nr_open = 2000',
        '30-masked.conf': t.fixture('symlink', '/dev/null'),
        '99-sysctl.conf': t.fixture('symlink', '/etc/sysctl.conf'),
        'other.txt': 'vm.laptop_mode = 1',
      },
    },
    usr: {
      lib: {
        'sysctl.d': {
          '20-hidden.conf': 'fs.nr_open = 3000\nfs.file-max = 1',
          '30-masked.conf': 'kernel.panic = 1',
          '50-vendor.conf': '\nvm.swappiness = 50',
        },
      },
    },
  });
  t.same(read(dir), ['fs.nr_open=2000', 'vm.swappiness=50', 'vm.page-cluster=1']);
  t.match(settingsOf(dir)[1], { where: /50-vendor.conf:2$/, overrides: [/10-own.conf:1 \(1\)$/] });
});

t.test('the first separator decides what a dot means', async (t) => {
  const dir = t.testdir({ a: 'net/ipv4/conf/eth0.7/rp_filter = 1', b: 'net.ipv4.conf.eth0/7.rp_filter = 1' });
  for (const name of 'ab') t.equal(settingsOf(`${dir}/${name}`)[0].path, '/proc/sys/net/ipv4/conf/eth0.7/rp_filter');
});

t.test('a tuned profile has its includes, variables and bounds, and runs nothing', async (t) => {
  const dir = t.testdir({
    base: { 'tuned.conf': '[sysctl]\nvm.swappiness = 60\nfs.nr_open => 4096\n[vm]\ntransparent_hugepages = never' },
    own: {
      'tuned.conf':
        '[main]\ninclude = base\n[variables]\nlow = 5\n[sysctl]\nvm.swappiness = ${low}\nkernel.panic = ${f:exec:touch:ran}',
    },
  });
  const { stdout, exitCode } = await tunecheck(['run', '--profile', 'own', '--dry-run'], { cwd: dir });
  t.equal(exitCode, 0);
  t.match(stdout, /^vm.swappiness = 5 {2}# own\/tuned.conf:6; overrides base\/tuned.conf:2 \(60\)$/m);
  t.match(stdout, /^fs.nr_open = at least 4096 /m);
  t.match(stdout, /^mm.transparent_hugepage.enabled = never /m);
  t.match(stdout, /^kernel.panic .*would run a program, and is never evaluated$/m);
});

t.test('a section with a condition shows beside the setting that it may override', async (t) => {
  const dir = t.testdir({
    'tuned.conf': '[sysctl]\nvm.swappiness = 5\n[arm]\ntype = sysctl\nuname_regex = aarch64\nvm.swappiness = 7',
  });
  const { stdout } = await tunecheck(['run', '--profile', 'tuned.conf', '--dry-run'], { cwd: dir });
  t.equal(stdout, 'vm.swappiness = 5  # tuned.conf:2; overridden by tuned.conf:6 (7) where its uname_regex matches');
});

t.test('every mistake is named at once, before anything boots', async (t) => {
  const dir = t.testdir({
    'bad.conf': 'vm.swappiness 10\nvm.swappiness = 1\n= 1\nvm/../../x = 1\nvm.swap\u200bpiness = 1',
    a: { 'tuned.conf': '[main]\ninclude = b' },
    b: { 'tuned.conf': '[main]\ninclude = a' },
    long: `kernel.hostname = ${'x'.repeat(5000)}`,
    many: 'vm.swappiness = 1\n'.repeat(10_001),
  });
  const { stderr, exitCode } = await tunecheck(['run', '--profile', 'bad.conf'], { cwd: dir });
  t.equal(exitCode, 2);
  t.match(stderr, /:1: expected "key = value"[^]*:3: the key is empty[^]*:4: .*leads out[^]*:5: .*U\+200B/);
  t.throws(() => read(path.join(dir, 'a')), /the includes form a loop/);
  t.throws(() => read(path.join(dir, 'long')), /long:1: .*4,000 bytes/);
  t.throws(() => read(path.join(dir, 'many')), /10,000 lines/);
});

t.test('values are compared, not text', async (t) => {
  for (const [file, written, found, expected] of [
    ['vm/swappiness', '0x10', '16', 'same'],
    ['vm/swappiness', '010', '10', 'other'],
    ['vm/swappiness', '10 # low', '10', 'part'],
    ['fs/pipe-max-size', '5000', '8192', 'same'],
    ['net/ipv4/tcp_rmem', '4096  87380 6291456', '4096\t87380\t6291456', 'same'],
    ['net/ipv4/ip_local_reserved_ports', '9000,8080,8081', '8080-8081,9000', 'same'],
    ['kernel/hostname', 'lab1', 'lab2', 'other'],
  ])
    t.equal(likeness(`/proc/sys/${file}`, written, found, 4096n), expected, `${file}: ${written}`);
});
