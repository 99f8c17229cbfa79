import { defineTest } from '../../lib/index.ts';
import { checkDump, COREDUMP_FILTER, crashSite } from './support/crash.ts';

const CASES: [name: string, value: number, pattern: string, file: (pid: bigint) => string][] = [
  ['0 must leave the name as the pattern has it', 0, 'plain', () => 'plain'],
  ['1 must append the pid to the name', 1, 'core', (pid) => `core.${pid}`],
  ['1 must append nothing to a pattern that has %p', 1, '%p.core', (pid) => `${pid}.core`],
  ['1 must not take %i for the pid', 1, '%i.core', (pid) => `${pid}.core.${pid}`],
  ['1 must append the pid after an unfinished specifier', 1, 'open%', (pid) => `open.${pid}`],
  ['any other number must count as 1', 256, 'other', (pid) => `other.${pid}`],
  ['1 must not take %%p for the pid', 1, 'core%%p', (pid) => `core%p.${pid}`],
];

export default defineTest({
  name: 'core_uses_pid',
  doc: `With kernel.core_uses_pid set, a core file's name ends in the pid, unless kernel.core_pattern has it already.

    See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.core_uses_pid', 'kernel.core_pattern'], files: [COREDUMP_FILTER] },
  covers: ['kernel.core_uses_pid'],

  async run(context) {
    const site = await crashSite(context.machine);
    for (const [name, value, pattern, file] of CASES) {
      const settings = { 'kernel.core_pattern': pattern, 'kernel.core_uses_pid': value };
      await checkDump(context, site, name, settings, { expected: (pid) => [file(pid)] });
    }
  },
});
