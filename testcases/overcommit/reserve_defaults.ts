import { defineTest, formatBytes } from '../../lib/index.ts';
import { defaultReserveKbytes } from './support/accounting.ts';
import { memoryOf } from './support/figures.ts';

const CAP_MEBIBYTES = { admin_reserve_kbytes: 8n, user_reserve_kbytes: 128n };

export default defineTest({
  name: 'reserve_defaults',
  doc: `The two reserves start at 3% of the free memory, up to 8 MiB for the admin and 128 MiB for users.

    Only a VM is known to be as it booted. Elsewhere another value may be an administrator's, and its check skips.
    See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { files: Object.keys(CAP_MEBIBYTES).map((name) => `/proc/sys/vm/${name}`) },

  async run({ mem, machine, check }) {
    const memory = memoryOf(machine, await mem.meminfo());
    // The kernel takes a dash for an underscore there.
    const commandLine = (await machine.read('/proc/cmdline')).replaceAll('-', '_');

    for (const [tunable, cap] of Object.entries(CAP_MEBIBYTES)) {
      const name = `${tunable} must default to 3% of the free memory, up to ${cap} MiB`;
      const found = await mem.get_sys_tune(tunable);
      const [least, most] = defaultReserveKbytes(memory, cap * 1024n);
      const sum = `min(what was free at boot of ${formatBytes(memory.ramBytes)} RAM / 32, ${cap * 1024n} kB)`;
      if (commandLine.includes(`${tunable}=`)) check.skip(name, `the kernel's command line sets it to ${found}`);
      else if (machine.kind !== 'vm' && (found < least || found > most))
        check.skip(name, `it is ${found}, not ${least} to ${most}, and may have been set since the boot`);
      else check.within(name, found, least, most, { sum });
    }
  },
});
