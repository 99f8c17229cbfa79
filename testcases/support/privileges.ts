// Users and capabilities, for rules that exempt someone.
import { type Machine, SkipError, type Step, type Worker } from '../../lib/index.ts';

export const NOBODY = 65534;

/** Ids outside the ranges that distributions hand out, so that no other process shares their quotas or files. */
export const USERS = { ordinary: 1_999_999_001, stranger: 1_999_999_002, landlord: 1_999_999_003 } as const;

/** The same on every architecture. */
const BITS = {
  CAP_FOWNER: 3n,
  CAP_SETUID: 7n,
  CAP_IPC_LOCK: 14n,
  CAP_SYS_RAWIO: 17n,
  CAP_SYS_PTRACE: 19n,
  CAP_SYS_ADMIN: 21n,
  CAP_SYS_RESOURCE: 24n,
  CAP_SYSLOG: 34n,
  CAP_PERFMON: 38n,
} as const;
const CAPABILITY_VERSION_3 = 0x20080522;

export type Capability = keyof typeof BITS;

function maskOf(names: readonly Capability[]): bigint {
  return names.reduce((mask, name) => mask | (1n << BITS[name]), 0n);
}

/** Steps that switch a root worker's effective capabilities. Each starts from the full set. */
export interface Privileges {
  only(worker: Worker, ...names: Capability[]): Step<unknown>;
  without(worker: Worker, ...names: Capability[]): Step<unknown>;
}

/** Skips unless root here has these capabilities over the whole machine, as it may not in a container. */
export async function requirePrivileges(machine: Machine, ...needed: Capability[]): Promise<Privileges> {
  const [status, map] = await machine.batch([machine.read('/proc/self/status'), machine.tryRead('/proc/self/uid_map')]);
  if (!map.error && !/^\s*0\s+0\s+4294967295\s*$/.test(map.data.toString()))
    throw new SkipError('needs the root of the whole machine, and this is the root of a user namespace');
  const held = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(status)?.[1] ?? 0}`);
  const missing = needed.filter((name) => !(held & maskOf([name])));
  if (missing.length > 0) throw new SkipError(`needs ${missing.join(' and ')}, which root lacks here`);

  function use(worker: Worker, effective: bigint): Step<unknown> {
    const halves = [0n, 32n].flatMap((shift) => [effective, held, 0n].map((set) => BigInt.asIntN(32, set >> shift)));
    return worker.must('capset', machine.ints(CAPABILITY_VERSION_3, 0), machine.ints(...halves));
  }
  return {
    only: (worker, ...names) => use(worker, maskOf(names)),
    without: (worker, ...names) => use(worker, held & ~maskOf(names)),
  };
}

/** Makes a root worker an ordinary user, with the group of the same number. */
export function become(machine: Machine, worker: Worker, uid: number, gid = uid): Step<unknown> {
  return machine.batch([
    worker.must('setgroups', 0, 0),
    worker.must('setresgid', gid, gid, gid),
    worker.must('setresuid', uid, uid, uid),
    worker.must('prctl', 'PR_SET_PDEATHSIG', 'SIGKILL'), // a change of credentials clears it
  ]);
}

/** Workers that lack a capability, by description. The one in a user namespace is absent where none can be made. */
export async function workersWithout(machine: Machine, capability: Capability): Promise<[string, Worker][]> {
  const privileges = await requirePrivileges(machine, capability);
  const root = await machine.worker();
  await privileges.without(root, capability);
  const workers: [string, Worker][] = [
    ['a user', await machine.worker({ uid: NOBODY })],
    [`root without ${capability}`, root],
  ];
  const contained = await machine.worker();
  const { error } = await contained.call('unshare', 'CLONE_NEWUSER');
  return error ? workers : [...workers, ['the owner of a user namespace', contained]];
}
