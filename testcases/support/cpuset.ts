// Cpusets, which hold their processes to some NUMA nodes, on whichever hierarchy the machine has or can mount.
import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import { type Cgroup, type Context, type Machine, SkipError, type Step, text, type Worker } from '../../lib/index.ts';
import { destructive, requireDisruptive } from './bystanders.ts';

type Scene = Pick<Context, 'machine' | 'allowDisruptive'>;

const CONTROLLERS = '/proc/cgroups';
const NO_V1 = 'the kernel has no cpusets for cgroup v1 (CONFIG_CPUSETS, and from Linux 6.12 CONFIG_CPUSETS_V1)';
/** The controller changes hierarchy only once the kernel has freed its last group, which it does in the background. */
const [MOVE_TRIES, MOVE_PAUSE_MS] = [500, 10];

/** A cpuset that is removed, with its processes, when the test ends. A new one has all that its parent has. */
export class Cpuset {
  readonly path: string;
  readonly version: 1 | 2;
  readonly #scene: Scene;
  /** A version 1 hierarchy that was mounted with `noprefix` has none. */
  readonly #prefix: string;

  constructor(scene: Scene, path: string, version: 1 | 2, prefix = 'cpuset.') {
    this.#scene = scene;
    this.path = path;
    this.version = version;
    this.#prefix = prefix;
  }

  /** The path of a control, such as `mems` or `memory_migrate`. */
  file(control: string): string {
    return `${this.path}/${this.#prefix}${control}`;
  }

  setMems(nodes: readonly number[]): Step<void> {
    return this.#scene.machine.write(this.file('mems'), `${nodes.join(',')}\n`);
  }

  /** Moves a worker in. Before Linux 6.2 that ends its pinning to a CPU, which a new worker's `cgroup` option does not. */
  admit(worker: Worker): Step<void> {
    return this.#scene.machine.write(`${this.path}/cgroup.procs`, `${worker.pid}`);
  }

  /** Makes a cpuset inside this one. In version 2, this one must hold no process. */
  async child(): Promise<Cpuset> {
    const { machine } = this.#scene;
    if (this.version === 2) await handDown(this.#scene, this.path);
    const path = `${this.path}/tunecheck.${randomUUID().slice(-12)}`;
    const [, { error }] = await machine.batch([
      machine.defer('cgroup', path),
      machine.call('mkdirat', 'AT_FDCWD', text(path), 0o755),
    ]);
    if (error) throw new SkipError(`cannot make a cgroup in ${this.path}: ${error}`);
    const child = new Cpuset(this.#scene, path, this.version, this.#prefix);
    // In version 1 a new group takes no process until it has CPUs and memory.
    for (const control of this.version === 1 ? ['cpus', 'mems'] : [])
      await machine.write(child.file(control), await machine.read(this.file(control)));
    return child;
  }
}

const hasCpuset = (controllers: string): boolean => controllers.split(/\s/).includes('cpuset');

/** Gives the groups below a version 2 group a cpuset each, until the test ends. */
async function handDown(scene: Scene, path: string): Promise<void> {
  const { machine } = scene;
  const control = `${path}/cgroup.subtree_control`;
  const [enabled, names] = await machine.batch([machine.read(control), machine.list(path)]);
  if (hasCpuset(enabled)) return;
  if (!machine.atLeast('6.2') && names.some((name) => name.endsWith('/') && !name.startsWith('tunecheck.')))
    requireDisruptive(scene, `enables cpusets in ${path}, which ends other programs' pinning to CPUs`);
  const [, { error }] = await machine.batch([
    machine.defer('write', control, '-cpuset'),
    machine.tryWrite(control, '+cpuset'),
  ]);
  if (error) throw new SkipError(`cannot enable the cpuset controller in ${control}: ${error}`);
}

/** The number of the version 1 hierarchy that has the controller, 0 if none has, and undefined if none can. */
async function hierarchy(machine: Machine): Promise<number | undefined> {
  const { data } = await machine.tryRead(CONTROLLERS);
  const number = /^cpuset\t(\d+)\t\d+\t1/m.exec(data.toString())?.[1];
  return number === undefined ? undefined : Number(number);
}

/** Where a hierarchy is mounted, writable if it can be. */
async function mounted(scene: Scene, version: 1 | 2): Promise<Cpuset | undefined> {
  const row = version === 1 ? /^\S+ (\S+) (?:cgroup|cpuset) (\S*\bcpuset\b\S*)/gm : /^\S+ (\S+) cgroup2 (\S+)/gm;
  const rows = [...(await scene.machine.read('/proc/self/mounts')).matchAll(row)];
  const [, escaped, options] = rows.find(([, , options]) => options!.startsWith('rw')) ?? rows[0] ?? [];
  const path = escaped?.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  return path === undefined ? path : new Cpuset(scene, path, version, options!.includes('noprefix') ? '' : undefined);
}

/** Moves a disposable machine's controller to version 1 until the test ends. */
async function borrowController(machine: Machine): Promise<string> {
  const path = await machine.tempDir();
  await machine.batch([machine.defer('await', CONTROLLERS, 'cpuset\t0\t'), machine.defer('umount', path)]);
  for (let tries = 1; ; tries++) {
    const { error } = await machine.call('mount', text('tunecheck'), text(path), text('cgroup'), 0, text('cpuset'));
    if (!error) break;
    if (error !== 'EBUSY') throw new SkipError(`${NO_V1}: ${error}`);
    if (tries === MOVE_TRIES)
      throw new SkipError('cgroup v2 uses the cpuset controller: use a VM, or mount v1 at boot');
    await machine.sleep(MOVE_PAUSE_MS);
  }
  // Unmounted while it counts any group but its root, even a removed one, the hierarchy would stay for good.
  await machine.defer('await', CONTROLLERS, `cpuset\t${await hierarchy(machine)}\t1\t`);
  return path;
}

async function rootOfV1(scene: Scene): Promise<Cpuset> {
  const { machine } = scene;
  const [root, number] = [await mounted(scene, 1), await hierarchy(machine)];
  if (root) return root;
  if (number === undefined) throw new SkipError(NO_V1);
  if (number > 0) {
    // A hierarchy that outlived its mount can be mounted again only with all of its controllers.
    const rows = (await machine.read(CONTROLLERS)).matchAll(new RegExp(`^(\\w+)\t${number}\t`, 'gm'));
    return new Cpuset(scene, await machine.mount('cgroup', [...rows].map(([, name]) => name).join(',')), 1);
  }
  if (!machine.disposable) throw new SkipError(destructive('takes the cpuset controller from cgroup v2'));
  return new Cpuset(scene, await borrowController(machine), 1);
}

async function rootOfV2(scene: Scene): Promise<Cpuset> {
  const { machine } = scene;
  const number = await hierarchy(machine);
  if (number) throw new SkipError('cgroup v2 has no cpuset controller here: v1 has it');
  const root = (await mounted(scene, 2)) ?? new Cpuset(scene, await machine.mount('cgroup2'), 2);
  // A controller that comes back from version 1 shows here a moment later than in /proc/cgroups.
  const most = number === 0 && machine.disposable ? MOVE_TRIES : 1;
  for (let tries = 1; !hasCpuset(await machine.read(`${root.path}/cgroup.controllers`)); tries++) {
    if (tries === most) throw new SkipError(`${root.path} has no cpuset controller (CONFIG_CPUSETS)`);
    await machine.sleep(MOVE_PAUSE_MS);
  }
  return root;
}

/** Makes a cpuset, of this cgroup version or of the one that has the controller. A test can use only one version. */
export async function newCpuset(scene: Scene, version?: 1 | 2): Promise<Cpuset> {
  const isV1 = version === undefined ? Boolean(await hierarchy(scene.machine)) : version === 1;
  return (await (isV1 ? rootOfV1 : rootOfV2)(scene)).child();
}

/**
 * The cpuset for the workers of a memory cgroup: the group itself where one hierarchy has both controllers, else a new
 * one. Start a worker in the memory cgroup, and `admit()` it to be sure.
 */
export async function cpusetFor(scene: Scene, group: Cgroup): Promise<Cpuset> {
  const { machine } = scene;
  if (group.version === 2 && !(await hierarchy(machine))) {
    await rootOfV2(scene);
    await handDown(scene, posix.dirname(group.path));
  }
  const isShared = await machine.exists(`${group.path}/cpuset.mems`);
  return isShared ? new Cpuset(scene, group.path, group.version) : newCpuset(scene);
}
