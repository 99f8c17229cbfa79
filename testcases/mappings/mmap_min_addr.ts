import { type Context, defineTest, type Outcome, type Step, type Worker } from '../../lib/index.ts';
import { objectionTo } from '../support/bystanders.ts';
import { workersWithout } from '../support/privileges.ts';

const FIXED = 'MAP_PRIVATE|MAP_ANONYMOUS|MAP_FIXED';
/** Above the floor that a security module may add (64 KiB), and below where programs are loaded. */
const RAISED = [256n * 1024n, 1024n * 1024n];

const GRANTED = ['granted'];
/** The capability check says EPERM, and SELinux says EACCES. */
const FORBIDDEN = ['EPERM', 'EACCES'];

/** A promise, the answers that keep it, and the request that puts it to the test. */
type Probe = [promise: string, answers: string[], request: Step<string>];

const answerOf = ({ error = 'granted' }: Outcome): string => error;

/** Maps pages at an address, and leaves none there. */
function mapAt({ machine }: Context, worker: Worker, address: bigint, pages = 1n): Step<string> {
  const bytes = pages * machine.pageBytes;
  const mapping = worker.mmap(bytes, { address, flags: FIXED });
  return machine.batch([mapping, worker.call('munmap', mapping, bytes)]).map(([outcome]) => answerOf(outcome));
}

function boundary(context: Context, who: string, worker: Worker, floor: bigint): Probe[] {
  const below = floor - context.machine.pageBytes;
  const allowed: Probe = [`${who} must be able to map the lowest page allowed`, GRANTED, mapAt(context, worker, floor)];
  if (floor === 0n) return [allowed];
  return [
    allowed,
    [`${who} must not map the page below`, FORBIDDEN, mapAt(context, worker, below)],
    [`${who} must not map across the boundary`, FORBIDDEN, mapAt(context, worker, below, 2n)],
    [`${who} must not map address 0`, FORBIDDEN, mapAt(context, worker, 0n)],
  ];
}

function otherWays({ machine }: Context, worker: Worker, floor: bigint): Probe[] {
  const page = machine.pageBytes;
  const after = (setUp: Step<Outcome>, request: Step<Outcome>): Step<string> =>
    machine
      .batch([setUp, request, worker.call('munmap', floor - page, 3n * page)])
      .map(([, outcome]) => answerOf(outcome));
  const moveTo = (address: bigint): Step<string> => {
    const source = worker.mmap(page);
    return after(source, worker.call('mremap', source, page, page, 'MREMAP_MAYMOVE|MREMAP_FIXED', address));
  };
  const growTo = (address: bigint): Step<string> =>
    after(worker.mmap(page, { address: address + page, flags: `${FIXED}|MAP_GROWSDOWN` }), worker.touch(address, page));
  const hinted = worker.mmap(page, { address: floor - page });
  // Left in place, it would lie within the guard gap of the next stack.
  const placed = machine
    .batch([hinted, worker.call('munmap', hinted, page)])
    .map(([{ value, error }]) => error ?? (value >= floor ? 'an allowed address' : `address ${value}`));
  return [
    ['mremap must move a mapping to the lowest page allowed', GRANTED, moveTo(floor)],
    ['mremap must not move a mapping below it', FORBIDDEN, moveTo(floor - page)],
    ['a stack must grow down to the lowest page allowed', GRANTED, growTo(floor)],
    ['a stack must not grow below it', ['EFAULT'], growTo(floor - page)],
    ['a hint that is too low must be raised', ['an allowed address'], placed],
  ];
}

export default defineTest({
  name: 'mmap_min_addr',
  doc: `Only a process with CAP_SYS_RAWIO may map memory below vm.mmap_min_addr.

    The boundary is exact to the page, for mmap, mremap and a growing stack, and a hint below it is raised. Neither
    being root nor owning a user namespace replaces the capability. The values 0 and one page are tried only in a
    VM, and values above the machine's own need \`--allow-disruptive\`. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.mmap_min_addr'] },
  covers: ['vm.mmap_min_addr'],

  async run(context) {
    const { mem, machine, check } = context;
    const page = machine.pageBytes;
    const unprivileged = await workersWithout(machine, 'CAP_SYS_RAWIO');
    const [, user] = unprivileged[0]!;
    const root = await machine.worker();

    const own = await mem.get_sys_tune('mmap_min_addr');
    const low = machine.kind === 'vm' ? [0n, page] : own % page === 0n && own < RAISED[0]! ? [own] : [];
    for (const floor of [...low, ...RAISED]) {
      const objection = await objectionTo(context, { 'vm.mmap_min_addr': floor });
      if (objection) {
        check.skip(`at ${floor}, the boundary must hold`, objection);
        continue;
      }
      const probes = unprivileged.flatMap(([who, worker]) => boundary(context, who, worker, floor));
      if (RAISED.includes(floor)) {
        probes.push(...otherWays(context, user, floor));
        probes.push(['CAP_SYS_RAWIO must allow the page below', GRANTED, mapAt(context, root, floor - page)]);
      }
      const found = await mem.under(
        { mmap_min_addr: floor },
        probes.map(([, , request]) => request),
      );
      if (low.includes(floor) && found[0] === 'EACCES') {
        check.skip(`at ${floor}, the boundary must hold`, 'a security module has a higher floor of its own');
        continue;
      }
      probes.forEach(([promise, answers], at) =>
        check.that(`at ${floor}, ${promise}`, answers.includes(found[at]!), {
          settings: `mmap_min_addr=${floor}`,
          expected: answers.join(' or '),
          found: found[at],
        }),
      );
    }
  },
});
