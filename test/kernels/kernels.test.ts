// Images and build trees, with Debian's real kernel laid out as each.
import fs from 'node:fs';
import path from 'node:path';
import zlib from 'node:zlib';
import { execa } from 'execa';
import t from 'tap';
import { SetupError, UsageError } from '../../lib/base/errors.ts';
import { staticBusybox } from '../../lib/kernels/index.ts';
import { vmShape } from '../../lib/targets/options.ts';
import { layOut as layOutIn, zboot } from './repack.ts';
import {
  busybox,
  debian,
  folder,
  image,
  isDebians,
  moduleFiles,
  modules,
  refuses,
  release,
  resolve,
  setEnv,
} from './support.ts';

const layOut = (name, files) => layOutIn(path.join(folder, name), files);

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

/** A made-up image: these texts at these offsets. */
function imageOf(parts) {
  const bytes = Buffer.alloc(0x11000);
  for (const [at, text] of Object.entries(parts)) bytes.write(text, Number(at), 'latin1');
  return bytes;
}
const BANNER = { 0x10800: 'Linux version %s\0Linux version 6.6.1-test (' };

t.test('an arm64 image, plain, gzipped or in an EFI wrapper', async (t) => {
  const plain = imageOf({ 0x38: 'ARM\x64', ...BANNER });
  const packed = zlib.gzipSync(plain);
  const forms = { plain, packed, efi: zboot(packed, 'gzip') };
  for (const name of Object.keys(forms)) {
    const kernel = await resolve(path.join(layOut('arm64', forms), name));
    t.match(kernel.description, 'Linux 6.6.1-test ');
    t.ok(fs.readFileSync(kernel.image).equals(plain), name);
  }
});

t.test('the image tells the architecture and the page size, and those the default guest', async (t) => {
  const ppc = { 0: '\x7fELF\x02\x01', 0x12: '\x15', ...BANNER };
  const cases = [
    ['arm64', 1024, 'arch/arm64/boot/Image', { 0x18: '\x04', 0x38: 'ARM\x64', ...BANNER }],
    ['ppc64le', 2048, 'vmlinux', ppc],
    ['ppc64le', 512, 'vmlinux', ppc, 'CONFIG_PPC_4K_PAGES=y\n'],
    ['s390x', 512, 'arch/s390/boot/bzImage', { 0x10008: 'S390EP', 0x1042d: '\x01\x08', 0x10800: '6.6.1-test (' }],
    ['riscv64', 512, 'arch/riscv/boot/Image', { 0x38: 'RSC\x05', ...BANNER }],
  ];
  for (const [arch, mebibytes, place, parts, config = ''] of cases) {
    const kernel = await resolve(
      layOut(arch + mebibytes, { vmlinux: '\x7fELF', [place]: imageOf(parts), '.config': config }),
    );
    t.equal(kernel.release, '6.6.1-test');
    t.match(vmShape({}, kernel), { arch, memoryBytes: mebibytes * 2 ** 20 });
  }
  t.throws(() => vmShape({ kernel: 'debian:trixie/s390x', numa: 2 }), /no NUMA nodes for s390x/);
  t.throws(() => vmShape({ arch: 'ppc64el', memory: '600M' }), /multiple of 256M/);
});

t.test('a wrong --kernel is a usage error with its cause', async (t) => {
  const bad = layOut('bad', {
    text: 'hello',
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
  ];
  for (const [spec, message] of cases) await refuses(t, resolve(spec), UsageError, message);
  await refuses(t, resolve(debian.image, { arch: 'arm64' }), UsageError, /give --arch x86_64/);
});

t.test('with no program on PATH, a warm cache is enough and a cold one names the tool', async (t) => {
  const dynamic = layOut('dynamic', { busybox: fs.readFileSync('/bin/sh') });
  setEnv(t, 'PATH', `${dynamic}:${layOut('static', { busybox: fs.readFileSync(busybox) })}`);
  await isDebians(t, await resolve(`${folder}/installed/boot/vmlinuz`));
  t.equal(await staticBusybox('x86_64', () => {}), `${folder}/static/busybox`);
  await refuses(
    t,
    staticBusybox('arm64', () => {}),
    SetupError,
    /apt-get is not installed/,
  );
});
