import { defineTest, SkipError } from '../../lib/index.ts';
import { AMPLE_RATIO, put } from './support/rig.ts';
import { objectionToGuessing } from './support/shield.ts';

const MODES = ['0', '1', '2'];
/** Those from 2^32 on are modes again once they are cut to 32 bits. */
const NO_MODES = ['-1', '-2', '3', '4', `${2 ** 31 - 1}`, `${2 ** 32}`, `${2 ** 32 + 1}`, 'never'];

export default defineTest({
  name: 'overcommit_range',
  doc: `vm.overcommit_memory takes 0, 1 and 2, and any other value is refused and changes nothing.

    Each value is written in each of the three modes. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.overcommit_memory', 'vm.overcommit_ratio'] },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const { mem, machine, check } = context;
    const objection = await objectionToGuessing(context);
    if (objection) throw new SkipError(objection);
    for (const from of MODES) {
      const writes = [...MODES, ...NO_MODES].map((value) =>
        machine
          .batch([
            put({ mem }, 'overcommit_memory', from),
            mem.trySet('overcommit_memory', value),
            mem.get('overcommit_memory'),
          ])
          .map(([, { error = 'accepted' }, found]) => `${value}: ${error}, mode ${found}`),
      );
      const found = await mem.under({ overcommit_ratio: AMPLE_RATIO }, writes);
      check.equal(
        `in mode ${from}, overcommit_memory must accept 0, 1 and 2`,
        found.slice(0, MODES.length),
        MODES.map((value) => `${value}: accepted, mode ${value}`),
      );
      const wrong = found.slice(MODES.length).filter((result) => !result.endsWith(`: EINVAL, mode ${from}`));
      check.that(
        `in mode ${from}, overcommit_memory must refuse any other value and stay as it is`,
        wrong.length === 0,
        {
          expected: `EINVAL and mode ${from} for each of ${NO_MODES.join(', ')}`,
          found: wrong.join('; ') || undefined,
        },
      );
    }
  },
});
