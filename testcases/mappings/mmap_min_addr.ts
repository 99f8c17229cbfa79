import { type Context, defineTest, SkipError, type Worker } from '../../lib/index.ts';
import { destructive, objectionTo } from '../support/bystanders.ts';
import { NOBODY, workersWithout } from '../support/privileges.ts';
import { boundary, GRANTED, growTo, mapAt, otherWays, ownChoice, pageZero, type Probe } from './support/floor.ts';
import { placement } from './support/layout.ts';

/** Above the floor that a security module may add (64 KiB), and below where programs are loaded. One is no whole page. */
const RAISED = [256n * 1024n, 512n * 1024n + 1n, 1024n * 1024n];
/** Too large for any hole between the mappings that a program starts with. */
const LARGE_BYTES = 64n * 2n ** 20n;

function judge({ check }: Context, when: string, value: bigint, probes: Probe[], found: readonly string[]): void {
  probes.forEach(([promise, answers], at) =>
    check.that(`${when}, ${promise}`, answers.includes(found[at]!), {
      settings: `mmap_min_addr=${value}`,
      expected: answers.join(' or '),
      found: found[at],
    }),
  );
}

/** A segment of one page, where the machine has System V IPC and room for it. */
async function segmentOf({ machine }: Context, worker: Worker): Promise<bigint | undefined> {
  const key = await machine.ipcKey('shm').catch((error: unknown) => {
    if (!(error instanceof SkipError)) throw error;
  });
  if (!key) return undefined;
  const { value, error } = await worker.call('shmget', key, machine.pageBytes, `IPC_CREAT|IPC_EXCL|${0o600}`);
  return error ? undefined : value;
}

async function checkOwnChoice(context: Context, worker: Worker): Promise<void> {
  const { mem, machine, check } = context;
  const when = 'at an address among the mappings';
  if (!machine.disposable)
    return check.skip(`${when}, the boundary must hold`, destructive('would keep other programs from starting'));
  const address = await placement(worker, LARGE_BYTES);
  await worker.must('munmap', address, LARGE_BYTES);
  const floor = address + machine.pageBytes;
  const probe = ownChoice(machine, worker, floor, LARGE_BYTES);
  judge(context, when, floor, [probe], await mem.under({ mmap_min_addr: floor }, [probe[2]]));
}

export default defineTest({
  name: 'mmap_min_addr',
  doc: `Only a process with CAP_SYS_RAWIO may map memory below vm.mmap_min_addr.

    The boundary is exact to the page, for each kind of mmap, mremap, shmat and a growing stack. A hint below it is
    raised, and the kernel's own choice respects it. Neither being root nor owning a user namespace replaces the
    capability. The values 0 and one page are tried only in a VM, and values above the machine's own need
    \`--allow-disruptive\`. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.mmap_min_addr'] },
  covers: ['vm.mmap_min_addr'],

  async run(context) {
    const { mem, machine, check } = context;
    const page = machine.pageBytes;
    await machine.stayOn(machine.cpus[0]!);
    const unprivileged = await workersWithout(machine, 'CAP_SYS_RAWIO');
    const [, user] = unprivileged[0]!;
    const [root, heir] = [await machine.worker(), await machine.worker({ uid: NOBODY })];
    const segment = await segmentOf(context, user);

    const own = await mem.get_sys_tune('mmap_min_addr');
    const low = machine.kind === 'vm' ? [0n, page] : own % page === 0n && own < RAISED[0]! ? [own] : [];
    for (const value of [...low, ...RAISED]) {
      const objection = await objectionTo(context, { 'vm.mmap_min_addr': value });
      if (objection) {
        check.skip(`at ${value}, the boundary must hold`, objection);
        continue;
      }
      const floor = ((value + page - 1n) / page) * page;
      const probes = unprivileged.flatMap(([who, worker]) => boundary(machine, who, worker, floor));
      if (RAISED.includes(value)) {
        const below = floor - page;
        probes.push(...otherWays(machine, user, floor, segment), pageZero(machine, heir));
        probes.push(['CAP_SYS_RAWIO must allow the page below', GRANTED, mapAt(machine, root, { address: below })]);
        // The process that faults need not be the stack's owner, so since Linux 5.0 its capability does not count.
        const growth = growTo(machine, root, floor, below);
        if (machine.atLeast('5.0')) probes.push(['CAP_SYS_RAWIO must not let a stack grow below', ['EFAULT'], growth]);
      }
      const found = await mem.under(
        { mmap_min_addr: value },
        probes.map(([, , request]) => request),
      );
      if (low.includes(value) && found[0] === 'EACCES')
        check.skip(`at ${value}, the boundary must hold`, 'a security module has a higher floor of its own');
      else judge(context, `at ${value}`, value, probes, found);
    }
    await checkOwnChoice(context, user);
  },
});
