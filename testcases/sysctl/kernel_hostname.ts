import { defineTest } from '../../lib/index.ts';
import { checkName } from './support/uts.ts';

export default defineTest({
  name: 'kernel_hostname',
  doc: `kernel.hostname is the name of the machine that uname reports and sethostname sets.

    It holds 64 bytes, and a change wakes those who poll the file. The test runs in a UTS namespace of its own. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.hostname', 'kernel.domainname'] },
  covers: ['kernel.hostname'],

  run: (context) => checkName(context, 'hostname'),
});
