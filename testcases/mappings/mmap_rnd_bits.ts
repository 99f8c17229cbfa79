import { defineTest, type Mem } from '../../lib/index.ts';
import { afterExec, placement, plainWorker } from './support/layout.ts';
import { spreadBits, stuckBits } from './support/randomness.ts';

/** By chance, n samples lie within half of their range (n + 1) / 2^n of the time, and a bit stays put 2 / 2^n. */
const SAMPLES = 32;
/** Wider than the range of any architecture. */
const CANDIDATES = Array.from({ length: 33 }, (_, at) => 8 + at);

/** The least and the greatest value that this architecture takes. */
async function extremes(mem: Mem): Promise<Set<number>> {
  const answers = await mem.under(
    {},
    CANDIDATES.map((bits) => mem.trySet('mmap_rnd_bits', bits)),
  );
  const accepted = CANDIDATES.filter((_, at) => !answers[at]!.error);
  return new Set([...accepted.slice(0, 1), ...accepted.slice(-1)]);
}

export default defineTest({
  name: 'mmap_rnd_bits',
  doc: `The base of a new program's mappings is random in exactly vm.mmap_rnd_bits bits of its page number.

    For the least and the greatest value that the architecture takes, ${SAMPLES} programs spread over more than half
    of that range and no further, and each of the bits varies, in the old layout too. A healthy kernel fails this by
    chance less than once in ten million runs. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.mmap_rnd_bits', 'kernel.randomize_va_space'] },
  covers: ['vm.mmap_rnd_bits'],
  typicalSeconds: 0.5,

  async run({ mem, machine, check }) {
    const page = machine.pageBytes;
    await machine.stayOn(machine.cpus[0]!);
    const worker = await plainWorker(machine);
    const values = await extremes(mem);
    check.that('some number of bits must be accepted', values.size > 0, { tried: CANDIDATES.join(' ') });

    const trials = [...values].map((bits) => ({ bits, personality: '0', when: `at ${bits}` }));
    // The old layout has a base of its own.
    const [least] = values;
    if (least) trials.push({ bits: least, personality: 'ADDR_COMPAT_LAYOUT', when: `at ${least} in the old layout` });

    for (const { bits, personality, when } of trials) {
      await worker.must('personality', personality);
      const addresses = await mem.under(
        { 'kernel.randomize_va_space': 2, mmap_rnd_bits: bits },
        Array.from({ length: SAMPLES }, () => afterExec(machine, worker, placement(worker, page))),
      );
      const details = {
        settings: `mmap_rnd_bits=${bits}, randomize_va_space=2`,
        addresses: addresses.map((address) => address.toString(16)).join(' '),
      };
      check.equal(`${when}, the bases must spread over that many bits`, spreadBits(addresses, page), bits, details);
      check.equal(`${when}, none of the bits must be stuck`, stuckBits(addresses, page, bits), [], details);
    }
  },
});
