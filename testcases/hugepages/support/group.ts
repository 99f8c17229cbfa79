// Cgroups with the hugetlb controller, on whichever hierarchy the machine has or can mount.
import { randomUUID } from 'node:crypto';
import { type Machine, SkipError, type Step, text, type Worker } from '../../../lib/index.ts';
import { destructive } from '../../support/bystanders.ts';

const CONTROLLERS = '/proc/cgroups';
/** The controller changes hierarchy only once the kernel has freed its last group, which it does in the background. */
const [MOVE_TRIES, MOVE_PAUSE_MS] = [500, 10];

const V1_NAMES: Record<string, string> = {
  max: 'limit_in_bytes',
  current: 'usage_in_bytes',
  'rsvd.max': 'rsvd.limit_in_bytes',
  'rsvd.current': 'rsvd.usage_in_bytes',
};

/** A size as the controller's files spell it: `64KB`, `2MB` or `1GB`. */
function sizeName(bytes: bigint): string {
  const [unit, shift] = bytes >= 1n << 30n ? ['GB', 30n] : bytes >= 1n << 20n ? ['MB', 20n] : ['KB', 10n];
  return `${bytes >> shift}${unit}`;
}

const hasHugetlb = (controllers: string): boolean => controllers.split(/\s/).includes('hugetlb');

/** A group that is removed, with its processes, when the test ends. */
export class Group {
  readonly path: string;
  readonly version: 1 | 2;
  readonly #machine: Machine;
  readonly #pageBytes: bigint;

  constructor(machine: Machine, path: string, version: 1 | 2, pageBytes: bigint) {
    this.#machine = machine;
    this.path = path;
    this.version = version;
    this.#pageBytes = pageBytes;
  }

  /** The word that lifts a limit. */
  get unlimited(): string {
    return this.version === 2 ? 'max' : '-1';
  }

  /** The path of a control, by its name in version 2. */
  file(control: string): string {
    const name = this.version === 1 ? (V1_NAMES[control] ?? control) : control;
    return `${this.path}/hugetlb.${sizeName(this.#pageBytes)}.${name}`;
  }

  read(control: string): Step<string> {
    return this.#machine.tryRead(this.file(control)).map(({ error, data }) => error ?? data.toString().trim());
  }

  admit(worker: Worker): Step<void> {
    return this.#machine.write(`${this.path}/cgroup.procs`, `${worker.pid}`);
  }

  /** Makes a group inside this one. In version 2, this one must hold no process. */
  async child(): Promise<Group> {
    const machine = this.#machine;
    const control = `${this.path}/cgroup.subtree_control`;
    if (this.version === 2 && !hasHugetlb(await machine.read(control))) {
      const steps = [machine.defer('write', control, '-hugetlb'), machine.tryWrite(control, '+hugetlb')] as const;
      const [, { error }] = await machine.batch(steps);
      if (error) throw new SkipError(`cannot enable the hugetlb controller in ${control}: ${error}`);
    }
    const path = `${this.path}/tunecheck.${randomUUID().slice(-12)}`;
    const [, { error }] = await machine.batch([
      machine.defer('cgroup', path),
      machine.call('mkdirat', 'AT_FDCWD', text(path), 0o755),
    ]);
    if (error) throw new SkipError(`cannot make a cgroup in ${this.path}: ${error}`);
    // Where cpuset shares a version 1 hierarchy, a new group takes no process until it has CPUs and memory.
    for (const file of this.version === 1 ? ['cpuset.cpus', 'cpuset.mems'] : []) {
      const { error, data } = await machine.tryRead(`${this.path}/${file}`);
      if (!error) await machine.write(`${path}/${file}`, data);
    }
    return new Group(machine, path, this.version, this.#pageBytes);
  }
}

/** The number of the version 1 hierarchy that has the controller, 0 if none has, and undefined if none can. */
async function hierarchy(machine: Machine): Promise<number | undefined> {
  const { data } = await machine.tryRead(CONTROLLERS);
  const number = /^hugetlb\t(\d+)\t\d+\t1/m.exec(data.toString())?.[1];
  return number === undefined ? undefined : Number(number);
}

/** Mounts the hierarchy that has the controller, or moves a disposable machine's there until the test ends. */
async function rootOfV1(machine: Machine): Promise<string> {
  const number = await hierarchy(machine);
  if (number === undefined) throw new SkipError('the kernel has no hugetlb controller for cgroup v1');
  if (number > 0) {
    const rows = (await machine.read(CONTROLLERS)).matchAll(new RegExp(`^(\\w+)\t${number}\t`, 'gm'));
    return machine.mount('cgroup', [...rows].map(([, name]) => name).join(','));
  }
  if (!machine.disposable) throw new SkipError(destructive('takes the hugetlb controller from cgroup v2'));
  const path = await machine.tempDir();
  await machine.batch([machine.defer('await', CONTROLLERS, 'hugetlb\t0\t'), machine.defer('umount', path)]);
  for (let tries = 1; ; tries++) {
    const { error } = await machine.call('mount', text('tunecheck'), text(path), text('cgroup'), 0, text('hugetlb'));
    if (!error) break;
    if (error !== 'EBUSY' || tries === MOVE_TRIES) throw new SkipError(`cannot mount cgroup v1 with hugetlb: ${error}`);
    await machine.sleep(MOVE_PAUSE_MS);
  }
  // Unmounted while it counts any group but its root, even a removed one, the hierarchy would stay for good.
  await machine.defer('await', CONTROLLERS, `hugetlb\t${await hierarchy(machine)}\t1\t`);
  return path;
}

async function rootOfV2(machine: Machine): Promise<string> {
  const number = await hierarchy(machine);
  if (number) throw new SkipError('cgroup v2 has no hugetlb controller here: v1 has it');
  // Mounting it anew would reset the options, such as nsdelegate, of a mount that the machine has.
  const escaped = /^\S+ (\S+) cgroup2 /m.exec(await machine.read('/proc/self/mounts'))?.[1];
  const own = escaped?.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  const path = own ?? (await machine.mount('cgroup2'));
  // A controller that comes back from version 1 shows here a moment later than in /proc/cgroups.
  const most = number === 0 && machine.disposable && machine.atLeast('5.6') ? MOVE_TRIES : 1;
  for (let tries = 1; !hasHugetlb(await machine.read(`${path}/cgroup.controllers`)); tries++) {
    if (tries === most) throw new SkipError(`${path} has no hugetlb controller (CONFIG_CGROUP_HUGETLB and Linux 5.6)`);
    await machine.sleep(MOVE_PAUSE_MS);
  }
  return path;
}

/** The top of this version's hierarchy, with the controls for huge pages of one size. */
export async function topGroup(machine: Machine, version: 1 | 2, pageBytes: bigint): Promise<Group> {
  return new Group(machine, await (version === 1 ? rootOfV1 : rootOfV2)(machine), version, pageBytes);
}
