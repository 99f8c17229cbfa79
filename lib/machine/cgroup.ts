// Memory cgroups, on whichever hierarchy the machine has or can mount.
import { SkipError } from '../base/errors.ts';
import { quote } from '../base/units.ts';
import { text } from '../protocol/arguments.ts';
import type { Helper } from './helper.ts';
import type { Identity } from './identity.ts';
import { type Mount, parseMounts } from './mounts.ts';
import { succeeded } from './process.ts';
import { mount, uniqueName } from './resources.ts';
import { reboot } from './restart.ts';

const CONTROLLERS = '/proc/cgroups';
const NO_V1 = 'the kernel has no memory controller for cgroup v1 (CONFIG_MEMCG, and from Linux 6.11 CONFIG_MEMCG_V1)';
const V1_AT_BOOT = 'use a VM, or mount v1 at boot (systemd.unified_cgroup_hierarchy=0)';
const [RETURN_TRIES, RETURN_PAUSE_MS] = [500, 10];

const CURES: Record<string, string> = {
  EROFS: 'mount the cgroups writable',
  EACCES: 'run as their owner',
  EPERM: 'run as their owner',
  EBUSY: 'move its processes into a group below it',
  EAGAIN: 'raise cgroup.max.depth or cgroup.max.descendants',
};

function explained(error: string): string {
  return error in CURES ? `${error}; ${CURES[error]}` : error;
}

/** The version that a test used last, for each boot. */
const lastUsed = new WeakMap<Identity, 1 | 2>();

/** The other cgroup version has a hold on the memory controller that only a reboot ends. */
class BoundError extends SkipError {}

/** A memory cgroup that is removed, with its processes, when the test ends. A worker joins it by its `path`. */
export class Cgroup {
  /** Its folder. */
  readonly path: string;
  /** The cgroup version, which decides the names of its files. */
  readonly version: 1 | 2;
  readonly #machine: Helper;
  readonly #isOurs: boolean;

  /** @internal */
  constructor(machine: Helper, path: string, version: 1 | 2, isOurs = false) {
    this.#machine = machine;
    this.#isOurs = isOurs;
    this.path = path;
    this.version = version;
  }

  /** Makes a group inside this one. In version 2, this one must hold no process. */
  async child(): Promise<Cgroup> {
    const machine = this.#machine;
    const control = `${this.path}/cgroup.subtree_control`;
    if (this.version === 2 && !hasMemory(await machine.read(control))) {
      const [, { error }] = await machine.batch([
        machine.defer('write', control, '-memory'),
        machine.tryWrite(control, '+memory'),
      ]);
      if (error) throw new SkipError(`cannot enable the memory controller in ${control}: ${explained(error)}`);
    }
    const path = `${this.path}/${uniqueName()}`;
    const [, made] = await machine.batch([
      machine.defer('cgroup', path),
      machine.call('mkdirat', 'AT_FDCWD', text(path), 0o755),
    ]);
    if (made.error && made.error in CURES)
      throw new SkipError(`cannot make a cgroup in ${this.path}: ${explained(made.error)}`);
    succeeded(made, `make the cgroup ${quote(path)}`);
    // A removed group lives on, and binds the controller to its hierarchy, for as long as a page is charged to it.
    // Emptying takes old kernels 2 s in version 1, so there the outermost group does it for all below it.
    if (this.version === 2) await machine.defer('write', `${path}/memory.high`, '0');
    else if (!this.#isOurs) await machine.defer('write', `${path}/memory.force_empty`, '0');
    // Where cpuset shares a version 1 hierarchy, a new group takes no process until it has CPUs and memory.
    for (const file of this.version === 1 ? ['cpuset.cpus', 'cpuset.mems'] : []) {
      const { error, data } = await machine.tryRead(`${this.path}/${file}`);
      if (!error) await machine.write(`${path}/${file}`, data);
    }
    // Before Linux 5.11, version 1 nests its groups only on request.
    if (this.version === 1 && !machine.atLeast('5.11')) await machine.tryWrite(`${path}/memory.use_hierarchy`, '1');
    return new Cgroup(machine, path, this.version, true);
  }

  /** Limits its memory, and its swap beyond that. Skips where the machine has swap that it cannot limit. */
  async limit(bytes: bigint, swapBytes = 0n): Promise<void> {
    const machine = this.#machine;
    const [memory, swap] = this.version === 2 ? ['max', 'swap.max'] : ['limit_in_bytes', 'memsw.limit_in_bytes'];
    const [swapTotal, , { error }] = await machine.batch([
      machine.number('/proc/meminfo', 'SwapTotal:'),
      machine.write(`${this.path}/memory.${memory}`, `${bytes}`),
      machine.tryWrite(`${this.path}/memory.${swap}`, `${this.version === 2 ? swapBytes : bytes + swapBytes}`),
    ]);
    if (error && swapTotal > 0n)
      throw new SkipError(`swap would absorb the excess: cannot write memory.${swap}: ${error}`);
  }
}

function hasMemory(controllers: string): boolean {
  return controllers.split(/\s/).includes('memory');
}

/** The number of the version 1 hierarchy that has the memory controller, 0 if none has, and undefined if none can. */
async function hierarchyOfMemory(machine: Helper): Promise<number | undefined> {
  const { data } = await machine.tryRead(CONTROLLERS);
  const hierarchy = /^memory\t(\d+)\t\d+\t1/m.exec(data.toString())?.[1];
  return hierarchy === undefined ? undefined : Number(hierarchy);
}

/** Moves a disposable machine's controller to version 1 until the test ends. */
async function borrowController(machine: Helper): Promise<string> {
  // Kernel memory charged under version 2 outlives its group. Freed under version 1, it makes the swap counter
  // underflow, which taints the kernel. So a group pins a used controller, and the mount only tells if a reboot helps.
  if (lastUsed.get(machine.identity) === 2) await groupOf(machine, 2);
  await machine.defer('await', CONTROLLERS, 'memory\t0\t');
  const path = await mount(machine, 'cgroup', 'memory').catch((error: unknown) => {
    if (!(error instanceof SkipError)) throw error;
    if (error.message.endsWith('EBUSY'))
      throw new BoundError(`cgroup v2 has used the memory controller: ${V1_AT_BOOT}`);
    throw new SkipError(`${NO_V1}: ${error.message}`);
  });
  // Unmounted while it counts any group but its root, even a removed one, the hierarchy would stay for good.
  await machine.defer('await', CONTROLLERS, `memory\t${await hierarchyOfMemory(machine)}\t1\t`);
  return path;
}

function isMemoryV1({ type, options }: Mount): boolean {
  return type === 'cgroup' && options.includes('memory');
}

/** A hierarchy that outlived its mount can be mounted again only with all of its controllers. */
async function remount(machine: Helper, hierarchy: number): Promise<string> {
  const rows = (await machine.read(CONTROLLERS)).matchAll(new RegExp(`^(\\w+)\t${hierarchy}\t`, 'gm'));
  return mount(machine, 'cgroup', [...rows].map(([, controller]) => controller).join(','));
}

/** Of several mounts of one hierarchy, some may be read-only. */
function writableFirst(mounts: Mount[]): Mount | undefined {
  return mounts.find(({ options }) => options.includes('rw')) ?? mounts[0];
}

async function rootOfV1(machine: Helper, mounts: Mount[]): Promise<string> {
  const mounted = writableFirst(mounts.filter(isMemoryV1));
  if (mounted) return mounted.path;
  const hierarchy = await hierarchyOfMemory(machine);
  if (hierarchy) return remount(machine, hierarchy);
  if (hierarchy === undefined) throw new SkipError(NO_V1);
  if (machine.disposable) return borrowController(machine);
  throw new SkipError(`cgroup v2 has the memory controller, and moving it can taint a live kernel: ${V1_AT_BOOT}`);
}

async function rootOfV2(machine: Helper, mounts: Mount[]): Promise<string> {
  const missing = 'cgroup v2 has no memory controller here';
  if (await hierarchyOfMemory(machine))
    throw new (mounts.some(isMemoryV1) ? SkipError : BoundError)(`${missing}: v1 has it`);
  const path =
    writableFirst(mounts.filter(({ type }) => type === 'cgroup2'))?.path ?? (await mount(machine, 'cgroup2', ''));
  // A controller that comes back from version 1 shows here a moment later than in /proc/cgroups.
  const tries = lastUsed.get(machine.identity) === 1 ? RETURN_TRIES : 1;
  for (let done = 1; !hasMemory(await machine.read(`${path}/cgroup.controllers`)); done++) {
    if (done === tries) throw new SkipError(missing);
    await machine.sleep(RETURN_PAUSE_MS);
  }
  return path;
}

async function groupOf(machine: Helper, version: 1 | 2): Promise<Cgroup> {
  const [table, commandLine] = await machine.batch([
    machine.read('/proc/self/mounts'),
    machine.tryRead('/proc/cmdline'),
  ]);
  const off = version === 1 ? 'disable|no_v1' : 'disable';
  const [word] = new RegExp(`\\bcgroup_(${off})=\\S*\\b(memory|all)\\b\\S*`).exec(commandLine.data.toString()) ?? [];
  if (word) throw new SkipError(`the memory controller is off: boot without ${word}`);
  const mounts = parseMounts(table);
  const root = await (version === 1 ? rootOfV1 : rootOfV2)(machine, mounts);
  lastUsed.set(machine.identity, version);
  return new Cgroup(machine, root, version).child();
}

async function groupOfEither(machine: Helper): Promise<Cgroup> {
  const reasons: string[] = [];
  for (const version of [2, 1] as const) {
    try {
      return await groupOf(machine, version);
    } catch (error) {
      if (!(error instanceof SkipError)) throw error;
      reasons.push(error.message);
    }
  }
  throw new SkipError([...new Set(reasons)].join('; '));
}

export async function memoryCgroup(machine: Helper, version?: 1 | 2): Promise<Cgroup> {
  if (version === undefined) return groupOfEither(machine);
  try {
    return await groupOf(machine, version);
  } catch (error) {
    if (!(error instanceof BoundError) || machine.kind !== 'vm') throw error;
    machine.log(`rebooting, as cgroup v${3 - version} has the memory controller`);
    await reboot(machine);
    return groupOf(machine, version);
  }
}
