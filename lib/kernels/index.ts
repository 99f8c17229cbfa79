// Turns each form of --kernel and --modules into an image and its modules.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { messageOf, UsageError } from '../base/errors.ts';
import { isFile } from '../base/files.ts';
import { quote } from '../base/units.ts';
import { type Arch, ARCHES, hostArch, type Notify } from './arch.ts';
import { sweepCache } from './cache.ts';
import { debianDownload, otherArch, SUITES, ubuntuDownload } from './debian.ts';
import { downloadedKernel } from './downloads.ts';
import {
  configuredPageBytes,
  findConfig,
  identifyImage,
  isUki,
  KERNEL_FORMS,
  mayBeImage,
  requireReadable,
  treeOf,
} from './image.ts';
import {
  type Finder,
  findModuleFolder,
  loadOrder,
  type Module,
  moduleFinder,
  releaseFolders,
  releaseOfModules,
} from './modules.ts';
import { archiveKernel, archiveModules, type KernelFiles, otherRelease, ukiModules } from './packaged.ts';
import { packageSet } from './siblings.ts';
import { archiveKind } from './unpack.ts';

export type { Arch } from './arch.ts';
export { staticBusybox } from './busybox.ts';

export interface GuestKernel {
  image: string;
  release: string;
  arch: Arch;
  pageBytes: number;
  /** Its .config, if that can be found. */
  config?: string;
  /** Says which kernel, for a notice. */
  description: string;
  /**
   * Decompressed files for these modules and all that they need, in load order. A name that is built in or unknown
   * gives nothing.
   */
  modules(names: string[]): Promise<Module[]>;
}

/** A guest carries these, and loads one when a test asks for it. */
export const SPARE_MODULES = ['tun', 'nf_conntrack', 'tcp_bbr', 'sch_fq'];

const DEFAULT_SERIES = '6.12';

function guestKernel(
  origin: string,
  { image, release, arch, pageBytes, moduleFolder, config }: KernelFiles,
): GuestKernel {
  let find: Finder | undefined;
  return {
    image,
    release,
    arch,
    pageBytes: pageBytes ?? configuredPageBytes(config) ?? ARCHES[arch].pageBytes,
    config,
    description: `Linux ${release} (${origin})`,
    modules: async (names) =>
      moduleFolder === undefined ? [] : loadOrder((find ??= moduleFinder(moduleFolder)), release, names),
  };
}

function builtModules(tree: string): string | undefined {
  return isFile(path.join(tree, 'modules.order')) ? path.resolve(tree) : undefined;
}

async function imageKernel(file: string, label: string, needsModules = true): Promise<KernelFiles> {
  const found = await identifyImage(file, label);
  const real = fs.realpathSync(file);
  const tree = treeOf(real);
  let moduleFolder = (tree && builtModules(tree)) || findModuleFolder(real, found.release);
  if (needsModules && !moduleFolder && isUki(real)) moduleFolder = await ukiModules(real, found.release, label);
  return { ...found, moduleFolder, config: findConfig(real, found.release) };
}

async function treeKernel(tree: string, arch: Arch | undefined, label: string): Promise<KernelFiles> {
  const { builtImage } = ARCHES[arch ?? hostArch()];
  const images = [builtImage, ...Object.values(ARCHES).map((other) => other.builtImage)].map((image) =>
    path.join(tree, image),
  );
  // Every tree has a vmlinux, but only ppc64le boots it.
  const built = images.find((image) =>
    image.endsWith('/vmlinux') ? isFile(image) && mayBeImage(image) : fs.existsSync(image),
  );
  if (built) {
    const found = await identifyImage(built, label);
    return { ...found, moduleFolder: builtModules(tree), config: findConfig(built, found.release) };
  }
  throw new UsageError(
    ['Kbuild', '.config'].some((marker) => isFile(path.join(tree, marker)))
      ? `${label} has no ${builtImage} yet; run make there, or name the folder that you gave make as O=`
      : `${label} is a folder, but no kernel build tree; give --kernel the top of the tree, or an image`,
  );
}

/** For a path that the user gave with a flag. It throws unless that is a readable folder or a plain file. */
function isFolderGiven(flag: string, spec: string, forms: string): boolean {
  let stats;
  try {
    stats = fs.statSync(spec);
  } catch (error) {
    const cause = (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'no such file or folder' : messageOf(error);
    throw new UsageError(`${flag} ${quote(spec)}: ${cause}. It takes ${forms}`);
  }
  if (!stats.isFile() && !stats.isDirectory())
    throw new UsageError(`${flag} ${quote(spec)} is a pipe or a device; save it to a file`);
  requireReadable(spec, quote(spec));
  return stats.isDirectory();
}

async function pathKernel(spec: string, arch: Arch | undefined, needsModules: boolean): Promise<KernelFiles> {
  const label = quote(spec);
  if (isFolderGiven('--kernel', spec, KERNEL_FORMS)) return treeKernel(path.resolve(spec), arch, label);
  const file = path.resolve(spec);
  const kind = await archiveKind(file);
  if (!kind) return imageKernel(file, label, needsModules);
  return archiveKernel(kind === 'tar' ? { files: [file] } : await packageSet(file, kind), label, needsModules);
}

/** The folder of a release's modules in what --modules names. */
async function givenModules(spec: string, release: string): Promise<string> {
  const [label, forms] = [`--modules ${quote(spec)}`, 'a folder, a tarball such as modules.tar.xz, or a package'];
  const isFolder = isFolderGiven('--modules', spec, forms);
  const given = path.resolve(spec);
  if (!isFolder && !(await archiveKind(given))) throw new UsageError(`${label} is no archive. It takes ${forms}`);
  const below = isFolder && !builtModules(given) ? releaseFolders(given) : [];
  const own = below.find((folder) => path.basename(folder) === release);
  if (below.length > 0 && !own)
    throw otherRelease(
      label,
      below.map((folder) => path.basename(folder)),
      release,
    );
  const folder = isFolder ? (own ?? given) : await archiveModules(given, release, label);
  const builtFor = await releaseOfModules(folder);
  // A kernel with everything built in still gets lib/modules/RELEASE from `make modules_install`.
  if (builtFor === undefined && !isFile(`${folder}/modules.builtin`))
    throw new UsageError(`${label} holds no kernel modules`);
  if (builtFor !== undefined && builtFor !== release) throw otherRelease(label, [builtFor], release);
  return folder;
}

async function runningKernel(): Promise<KernelFiles | undefined> {
  const release = os.release();
  for (const file of [`/boot/vmlinuz-${release}`, `/boot/vmlinux-${release}`, `/lib/modules/${release}/vmlinuz`]) {
    try {
      return await imageKernel(file, file);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
    }
  }
  return undefined;
}

/** The series that the machine's own sources are sure to have comes first. */
async function defaultKernel(arch: Arch, notify: Notify): Promise<GuestKernel> {
  const native = os.machine() === ARCHES[arch].machine;
  const running = native ? await runningKernel() : undefined;
  if (running) return guestKernel('the image of the running kernel', running);
  const system = isFile('/etc/os-release') ? fs.readFileSync('/etc/os-release', 'utf8') : '';
  const why = 'as the running kernel has no readable image';
  if (native && /^ID(_LIKE)?=.*ubuntu/m.test(system)) {
    return guestKernel(`Ubuntu's virtual kernel, ${why}`, await downloadedKernel(ubuntuDownload(arch), notify));
  }
  // Debian has had riscv64 only since trixie.
  const own = Object.keys(SUITES).find((each) => arch !== 'riscv64' && system.includes(`CODENAME=${SUITES[each]}`));
  const spec = `debian:${own ?? DEFAULT_SERIES}`;
  return guestKernel(`${spec}${native ? `, ${why}` : ''}`, await downloadedKernel(debianDownload(spec, arch), notify));
}

/** The guest's architecture, if it is known before a file is opened. */
export function archOfSpec(spec: string | undefined, arch: Arch | undefined): Arch | undefined {
  if (spec === undefined) return arch ?? hostArch();
  return spec.startsWith('debian:') ? debianDownload(spec, arch).arch : undefined;
}

/** Takes --kernel, --arch and --modules. */
export async function resolveKernel(
  spec: string | undefined,
  arch: Arch | undefined,
  notify: Notify,
  modules?: string,
): Promise<GuestKernel> {
  sweepCache();
  if (spec === undefined) return defaultKernel(arch ?? hostArch(), notify);
  const found = spec.startsWith('debian:')
    ? await downloadedKernel(debianDownload(spec, arch), notify)
    : await pathKernel(spec, arch, modules === undefined);
  if (arch && found.arch !== arch) throw otherArch(quote(spec), found.arch, arch);
  const moduleFolder = modules === undefined ? found.moduleFolder : await givenModules(modules, found.release);
  return guestKernel(spec, { ...found, moduleFolder });
}
