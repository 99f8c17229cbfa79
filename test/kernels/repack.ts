// Packs a real kernel, with the modules that a guest's disks need, in each form that distributions and CI systems publish.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import type { GuestKernel } from '../../lib/kernels/index.ts';
import { Cpio } from '../../lib/targets/vm/cpio.ts';

export const DRIVERS = ['virtio_pci', 'virtio_console', 'virtio_blk'];
const UKI_STUB = '/usr/lib/systemd/boot/efi/linuxx64.efi.stub';

export type Files = Record<string, string | Uint8Array>;

/** The values of --kernel and --modules. */
export interface Packed {
  kernel: string;
  modules?: string;
}

export function layOut(root: string, files: Files): string {
  fs.mkdirSync(root, { recursive: true });
  for (const [file, contents] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(root, file)), { recursive: true, mode: 0o755 });
    fs.writeFileSync(path.join(root, file), contents);
  }
  return root;
}

export async function compressed(program: string, input: Uint8Array): Promise<Buffer> {
  const { stdout } = await execa(program, ['-1c'], { input, encoding: 'buffer', stripFinalNewline: false });
  return Buffer.from(stdout);
}

export async function makeDeb(file: string, fields: Record<string, string>, files: Files = {}): Promise<string> {
  const all = { Version: '6.1.9-1', Architecture: 'amd64', Maintainer: 'none', Description: 'test', ...fields };
  const control = Object.entries(all).map(([name, value]) => `${name}: ${value}\n`);
  const root = layOut(`${file}.root`, {
    'DEBIAN/control': control.join(''),
    'DEBIAN/preinst': `touch '${file}.ran'`,
    ...files,
  });
  fs.chmodSync(`${root}/DEBIAN/preinst`, 0o755);
  await execa('dpkg-deb', ['-Znone', '--build', root, file]);
  fs.rmSync(root, { recursive: true });
  return file;
}

export async function makeTar(file: string, files: Files, ...flags: string[]): Promise<string> {
  const root = layOut(`${file}.root`, files);
  await execa('tar', [...flags, '-cf', file, '-C', root, '--', ...fs.readdirSync(root)]);
  fs.rmSync(root, { recursive: true });
  return file;
}

/** Builds `kernel` and its subpackages, each as a file of the subpackage's name. */
async function makeRpms(folder: string, parts: Record<string, { requires: string[]; files: Files }>): Promise<void> {
  const top = layOut(`${folder}/top`, {});
  const sections = Object.entries(parts).map(([part, { requires, files }]) => {
    layOut(`${top}/root`, files);
    const name = part === 'main' ? '' : part;
    return [
      name ? `%package ${name}` : 'Name: kernel\nVersion: 6.1.9\nRelease: 1.fc38\nLicense: GPL',
      'Summary: test\nAutoReqProv: no',
      ...requires.map((other) => `Requires: kernel-${other}-uname-r = 6.1.9-1.fc38.x86_64`),
      `%description ${name}\ntest\n%files ${name}`,
      ...Object.keys(files).map((file) => `/${file}`),
    ].join('\n');
  });
  const macros = {
    _topdir: top,
    _rpmdir: folder,
    _rpmfilename: '%%{NAME}',
    _binary_payload: 'w1.zstdio',
    _build_id_links: 'none',
  };
  const defines = Object.entries(macros).flatMap(([name, value]) => ['--define', `${name} ${value}`]);
  layOut(top, { spec: `${sections.join('\n')}\n` });
  await execa('rpmbuild', ['-bb', '--buildroot', `${top}/root`, ...defines, `${top}/spec`]);
  fs.rmSync(top, { recursive: true });
}

function makeCpio(file: string, files: Files): Buffer {
  const fd = fs.openSync(file, 'w');
  const archive = new Cpio(fd);
  for (const [name, contents] of Object.entries(files)) archive.file(`/${name}`, contents);
  archive.end();
  fs.closeSync(fd);
  return fs.readFileSync(file);
}

export function zboot(payload: Buffer, compression: string): Buffer {
  const header = Buffer.alloc(64);
  header.write('MZ\0\0zimg');
  header.writeUInt32LE(header.length, 8);
  header.writeUInt32LE(payload.length, 12);
  header.write(compression, 24);
  return Buffer.concat([header, payload, header]);
}

/** For each form, a function that makes it in an empty folder. No file's name tells what it is. */
export async function repackers(kernel: GuestKernel): Promise<Record<string, (folder: string) => Promise<Packed>>> {
  const { release } = kernel;
  const [image, config] = [fs.readFileSync(kernel.image), fs.readFileSync(kernel.config!)];
  const [lib, usr] = [`lib/modules/${release}`, `usr/lib/modules/${release}`];
  const modules = await kernel.modules(DRIVERS);
  async function modulesIn(folder: string, program?: 'xz' | 'gzip' | 'zstd'): Promise<Files> {
    const files: Files = {};
    for (const { name, path: file } of modules) {
      const ending = program ? { xz: '.xz', gzip: '.gz', zstd: '.zst' }[program] : '';
      files[`${folder}/kernel/${name}.ko${ending}`] = program
        ? await compressed(program, fs.readFileSync(file))
        : fs.readFileSync(file);
    }
    return files;
  }
  const boot = { [`boot/vmlinuz-${release}`]: image, [`boot/config-${release}`]: config };
  const named = (role: string): string => `linux-${role}-${release}`;

  return {
    async 'split Debian packages'(folder) {
      await makeDeb(`${folder}/base`, { Package: named('base') }, { [`${usr}/config`]: config });
      await makeDeb(
        `${folder}/binary`,
        { Package: named('binary'), Depends: named('base') },
        { [`${usr}/vmlinuz`]: image },
      );
      await makeDeb(
        `${folder}/modules`,
        { Package: named('modules'), Depends: named('base') },
        await modulesIn(usr, 'xz'),
      );
      const Depends = ['base', 'binary', 'modules'].map((role) => `${named(role)} (= 6.1.9-1)`).join(', ');
      return { kernel: await makeDeb(`${folder}/image`, { Package: named('image'), Depends }) };
    },
    async 'Ubuntu packages'(folder) {
      await makeDeb(`${folder}/modules`, { Package: named('modules') }, await modulesIn(lib, 'zstd'));
      const fields = { Package: named('image'), Version: '6.1.9-1+1', Depends: `kmod, ${named('modules')}` };
      return { kernel: await makeDeb(`${folder}/image`, fields, boot) };
    },
    async RPMs(folder) {
      const [first, ...rest] = Object.entries(await modulesIn(lib, 'xz'));
      await makeRpms(folder, {
        main: { requires: ['core', 'modules'], files: {} },
        core: { requires: ['modules-core'], files: { [`${lib}/vmlinuz`]: image, [`${lib}/config`]: config } },
        'modules-core': { requires: [], files: Object.fromEntries(rest) },
        modules: { requires: ['modules-core'], files: Object.fromEntries([first!]) },
      });
      return { kernel: `${folder}/kernel-core` };
    },
    async 'an Arch package'(folder) {
      const files = { '.PKGINFO': 'pkgname = linux\n', [`${usr}/vmlinuz`]: image, ...(await modulesIn(usr, 'zstd')) };
      return { kernel: await makeTar(`${folder}/linux`, files, '--zstd') };
    },
    async 'a tarball of make targz-pkg'(folder) {
      const files = { ...boot, [`boot/vmlinux-${release}`]: '\x7fELF', ...(await modulesIn(lib)) };
      return { kernel: await makeTar(`${folder}/linux`, files, '-I', 'gzip -1') };
    },
    async 'a UKI'(folder) {
      // As initramfs-tools lays it out: an archive of what is compressed already, then a compressed one.
      const [first, ...rest] = Object.entries(await modulesIn(usr, 'xz'));
      const early = makeCpio(`${folder}/initrd`, Object.fromEntries([first!]));
      const late = await compressed('zstd', makeCpio(`${folder}/initrd`, Object.fromEntries(rest)));
      layOut(folder, { initrd: Buffer.concat([early, Buffer.alloc(512), late, Buffer.alloc(3)]), linux: image });
      const add = (name: string, address: number): string[] => [
        `--add-section=.${name}=${name}`,
        `--change-section-vma=.${name}=${address}`,
      ];
      await execa('objcopy', [...add('linux', 2 ** 25), ...add('initrd', 2 ** 27), UKI_STUB, 'uki'], { cwd: folder });
      return { kernel: `${folder}/uki` };
    },
    async 'an EFI zboot image, and a folder of modules'(folder) {
      layOut(folder, {
        efi: zboot(await compressed('zstd', image), 'zstd22'),
        ...(await modulesIn(`apart/${lib}`, 'gzip')),
      });
      return { kernel: `${folder}/efi`, modules: `${folder}/apart` };
    },
    async 'an image and modules.tar.xz'(folder) {
      layOut(folder, { image });
      return {
        kernel: `${folder}/image`,
        modules: await makeTar(`${folder}/tarball`, await modulesIn(lib), '-I', 'xz -1'),
      };
    },
  };
}
