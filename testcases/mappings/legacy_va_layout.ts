import { defineTest, type Step } from '../../lib/index.ts';
import { afterExec, placement, plainWorker } from './support/layout.ts';

/** Too large for any hole between the mappings that a program starts with. */
const BYTES = 64n * 2n ** 20n;

export default defineTest({
  name: 'legacy_va_layout',
  doc: `While vm.legacy_va_layout is not 0, new programs get their mappings from low addresses upwards.

    At 0 they get them from the top down, unless their personality asks for the old layout. A running program keeps
    the layout that it started with. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.legacy_va_layout'] },
  covers: ['vm.legacy_va_layout'],

  async run({ mem, machine, check }) {
    const worker = await plainWorker(machine);

    async function expect(name: string, value: number, program: 'new' | 'running', expected: string): Promise<void> {
      const pair: Step<readonly [bigint, bigint]> = machine.batch([placement(worker, BYTES), placement(worker, BYTES)]);
      const step = program === 'new' ? afterExec(machine, worker, pair) : pair;
      const [[first, second]] = await mem.under({ legacy_va_layout: value }, [step]);
      check.equal(name, second > first ? 'upwards' : 'downwards', expected, {
        settings: `legacy_va_layout=${value}`,
        mappings: `0x${first.toString(16)}, then 0x${second.toString(16)}`,
      });
    }

    await expect('at 0, a new program must map downwards', 0, 'new', 'downwards');
    await expect('at 1, a running program must go on downwards', 1, 'running', 'downwards');
    await expect('at 1, a new program must map upwards', 1, 'new', 'upwards');
    await expect('at 0, a running program must go on upwards', 0, 'running', 'upwards');
    await expect('at 2, a new program must map upwards', 2, 'new', 'upwards');
    await expect('back at 0, a new program must map downwards', 0, 'new', 'downwards');
    await worker.must('personality', 'ADDR_COMPAT_LAYOUT');
    await expect('at 0, a program with ADDR_COMPAT_LAYOUT must map upwards', 0, 'new', 'upwards');
  },
});
