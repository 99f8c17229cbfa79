// Turns each form of --kernel into an image and its modules.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { messageOf, UsageError } from '../base/errors.ts';
import { isFile } from '../base/files.ts';
import { quote } from '../base/units.ts';
import { type Arch, ARCHES, type Notify } from './arch.ts';
import { sweepCache } from './cache.ts';
import { findConfig, identifyImage, treeOf } from './image.ts';
import { findModuleFolder, loadOrder, type Module } from './modules.ts';
import { debianKernel, debKernel, type KernelFiles, SUITES, ubuntuKernel } from './packaged.ts';

export type { Arch } from './arch.ts';
export { staticBusybox } from './busybox.ts';
export { SPARE_MODULES } from './packaged.ts';

export interface GuestKernel {
  image: string;
  release: string;
  /** Its .config, if that can be found. */
  config?: string;
  /** Says which kernel, for a notice. */
  description: string;
  /**
   * Decompressed files for these modules and all that they need, in load order. A name that is built in or unknown
   * gives nothing. Of a kernel from a package, only GUEST_MODULES (packaged.ts) are known.
   */
  modules(names: string[]): Promise<Module[]>;
}

const DEFAULT_SERIES = '6.12';

function guestKernel(origin: string, { image, release, moduleFolder, config }: KernelFiles): GuestKernel {
  return {
    image,
    release,
    config,
    description: `Linux ${release} (${origin})`,
    modules: async (names) => (moduleFolder === undefined ? [] : loadOrder(moduleFolder, release, names)),
  };
}

function builtModules(tree: string): string | undefined {
  return isFile(path.join(tree, 'modules.order')) ? path.resolve(tree) : undefined;
}

async function imageKernel(file: string, arch: Arch, label: string): Promise<KernelFiles> {
  const found = await identifyImage(file, arch, label);
  const real = fs.realpathSync(file);
  const tree = treeOf(real);
  const moduleFolder = (tree && builtModules(tree)) || findModuleFolder(real, found.release);
  return { ...found, moduleFolder, config: findConfig(real, found.release) };
}

async function treeKernel(tree: string, arch: Arch, label: string): Promise<KernelFiles> {
  const { builtImage } = ARCHES[arch];
  // Another architecture's image comes second, for the error that names the right --arch.
  const built = [builtImage, ...Object.values(ARCHES).map((other) => other.builtImage)].find((image) =>
    fs.existsSync(path.join(tree, image)),
  );
  if (built) {
    const found = await identifyImage(path.join(tree, built), arch, label);
    return { ...found, moduleFolder: builtModules(tree), config: findConfig(path.join(tree, built), found.release) };
  }
  throw new UsageError(
    ['Kbuild', '.config'].some((marker) => isFile(path.join(tree, marker)))
      ? `${label} has no ${builtImage} yet; run make there, or name the folder that you gave make as O=`
      : `${label} is a folder, but no kernel build tree; give --kernel the top of the tree, or an image`,
  );
}

function pathKernel(spec: string, arch: Arch): Promise<KernelFiles> {
  const label = quote(spec);
  let stats;
  try {
    stats = fs.statSync(spec);
  } catch (error) {
    const cause = (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'no such file or folder' : messageOf(error);
    throw new UsageError(`--kernel ${label}: ${cause}. It takes an image, a build tree, a .deb or debian:6.12`);
  }
  const file = path.resolve(spec);
  if (stats.isDirectory()) return treeKernel(file, arch, label);
  if (!stats.isFile()) throw new UsageError(`--kernel ${label} is a pipe or a device; save the image to a file`);
  return (file.endsWith('.deb') ? debKernel : imageKernel)(file, arch, label);
}

async function runningKernel(arch: Arch): Promise<KernelFiles | undefined> {
  for (const file of [`/boot/vmlinuz-${os.release()}`, `/lib/modules/${os.release()}/vmlinuz`]) {
    try {
      return await imageKernel(file, arch, file);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
    }
  }
  return undefined;
}

/** The series that the machine's own sources are sure to have comes first. */
async function defaultKernel(arch: Arch, notify: Notify): Promise<GuestKernel> {
  const running = await runningKernel(arch);
  if (running) return guestKernel('the image of the running kernel', running);
  const system = isFile('/etc/os-release') ? fs.readFileSync('/etc/os-release', 'utf8') : '';
  const why = 'as the running kernel has no readable image';
  const native = process.arch === ARCHES[arch].node;
  if (native && /^ID(_LIKE)?=.*ubuntu/m.test(system)) {
    return guestKernel(`Ubuntu's virtual kernel, ${why}`, await ubuntuKernel(arch, notify));
  }
  const series = Object.keys(SUITES).find((each) => system.includes(`CODENAME=${SUITES[each]}`)) ?? DEFAULT_SERIES;
  return guestKernel(`debian:${series}${native ? `, ${why}` : ''}`, await debianKernel(series, arch, notify));
}

export async function resolveKernel(spec: string | undefined, arch: Arch, notify: Notify): Promise<GuestKernel> {
  sweepCache();
  if (spec === undefined) return defaultKernel(arch, notify);
  if (!spec.startsWith('debian:')) return guestKernel(spec, await pathKernel(spec, arch));
  const series = /^debian:(\d{1,3}\.\d{1,3})$/.exec(spec)?.[1];
  if (!series) throw new UsageError(`--kernel takes a series such as debian:6.1 or debian:6.12, not ${quote(spec)}`);
  return guestKernel(spec, await debianKernel(series, arch, notify));
}
