import { defineTest, type Step } from '../../lib/index.ts';
import { checkEdge } from './support/judge.ts';
import { checkLimit, harmlessly, inEachShape } from './support/limit.ts';
import { mapping } from './support/requests.ts';
import { openRig, put, type Rig, RIG_TUNABLES } from './support/rig.ts';

const RATIO = 'overcommit_ratio';
const KBYTES = 'overcommit_kbytes';
const SAMPLES = { [RATIO]: 70n, [KBYTES]: 65536n };

type Name = keyof typeof SAMPLES;

/** With one of the pair in force, writes the other, and checks what both hold and what CommitLimit is. */
async function checkWrite(rig: Rig, name: string, active: Name, other: Name, value: bigint | string): Promise<void> {
  const { mem, machine, check } = rig;
  const left = typeof value === 'string' ? { [active]: SAMPLES[active] } : { [other]: value };
  const expected = [left[RATIO] ?? 0n, left[KBYTES] ?? 0n] as const;
  const read = (): Step<string[]> => machine.batch([mem.get(RATIO), mem.get(KBYTES)]);
  // The second reading counts, as reading one of the pair must not clear the other.
  const writes = [put(rig, active, SAMPLES[active]), mem.trySet(other, value), read()];
  const [found, meminfo] = await harmlessly(rig, machine.batch([read(), mem.meminfo()]), writes);
  const written = `${active}=${SAMPLES[active]}, then ${other}=${value}`;
  if (check.equal(name, found.map(BigInt), expected, { read: `[${RATIO}, ${KBYTES}]`, written }))
    checkLimit(rig, `CommitLimit must follow ${written}`, meminfo, ...expected);
}

async function checkPair(rig: Rig, active: Name, other: Name): Promise<void> {
  await checkWrite(rig, `writing ${other} must clear ${active}`, active, other, SAMPLES[other]);
  await checkWrite(rig, `writing 0 to ${other} must clear ${active}`, active, other, 0n);
  await checkWrite(rig, `a refused write to ${other} must keep ${active}`, active, other, 'x');
}

async function checkAmounts(rig: Rig, when: string): Promise<void> {
  const { mem, memory, worker, size } = rig;
  const amounts = {
    'less than a page': 1n,
    'no whole number of pages': 100_003n,
    'twice RAM': (2n * memory.ramBytes) / 1024n,
    'more than 32 bits': 2n ** 36n + 64n,
  };
  for (const [what, kbytes] of Object.entries(amounts)) {
    const meminfo = await harmlessly(rig, mem.meminfo(), [put(rig, KBYTES, kbytes)]);
    checkLimit(rig, `CommitLimit must follow overcommit_kbytes of ${what}${when}`, meminfo, 0n, kbytes);
  }
  await checkEdge(rig, `a request under overcommit_kbytes${when}`, mapping(worker, size));
}

export default defineTest({
  name: 'overcommit_kbytes',
  doc: `Setting vm.overcommit_kbytes replaces the ratio: CommitLimit becomes that amount plus swap.

    A huge page pool takes nothing off it. Writing either of vm.overcommit_kbytes and vm.overcommit_ratio clears the
    other; reading one, or a write that is refused, does not. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_kbytes', 'vm.overcommit_ratio'],

  async run(context) {
    const rig = await openRig(context);
    await checkPair(rig, RATIO, KBYTES);
    await checkPair(rig, KBYTES, RATIO);
    await inEachShape(rig, checkAmounts);
  },
});
