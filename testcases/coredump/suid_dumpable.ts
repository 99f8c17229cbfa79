import { defineTest, SkipError, text } from '../../lib/index.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { checkDump, COREDUMP_FILTER, crashSite, MOST_PATTERN_BYTES } from './support/crash.ts';

export default defineTest({
  name: 'suid_dumpable',
  doc: `fs.suid_dumpable decides whether a process that changed its privileges dumps core.

    At 0 it does not, and at 1 it does as any other. At 2 the core is root's, and needs an absolute
    kernel.core_pattern. See Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: ['fs.suid_dumpable', 'kernel.core_pattern', 'kernel.core_uses_pid'], files: [COREDUMP_FILTER] },
  covers: ['fs.suid_dumpable'],

  async run(context) {
    const { machine, check } = context;
    await requirePrivileges(machine, 'CAP_SETUID');

    /** Gives whether the user who crashed can read the core. */
    async function dump(name: string, mode: number, where: 'absolute' | 'relative', files: string[]): Promise<string> {
      const site = await crashSite(machine);
      const pattern = where === 'absolute' ? `${site.folder.replaceAll('%', '%%')}/core` : 'core';
      if (Buffer.byteLength(pattern) > MOST_PATTERN_BYTES) throw new SkipError(`${pattern} is too long for a pattern`);
      const settings = { 'kernel.core_pattern': pattern, 'kernel.core_uses_pid': 0, 'fs.suid_dumpable': mode };
      const first = become(machine, site.worker, USERS.ordinary);
      await checkDump(context, site, name, settings, { first, expected: () => files });
      return (await site.worker.call('faccessat', 'AT_FDCWD', text('core'), 'R_OK')).error ?? 'success';
    }

    await dump('0 must dump no core after a change of user', 0, 'relative', []);
    await dump('0 must dump no core for root either', 0, 'absolute', []);
    const own = await dump('1 must dump a core after a change of user', 1, 'relative', ['core']);
    check.equal('1 must let the user read the core', own, 'success');
    const roots = await dump('2 must dump a core to an absolute pattern', 2, 'absolute', ['core']);
    check.equal('2 must keep the core from the user', roots, 'EACCES');
    await dump('2 must dump no core to a relative pattern', 2, 'relative', []);
  },
});
