import { defineTest } from '../../lib/index.ts';
import { checkName } from './support/uts.ts';

export default defineTest({
  name: 'kernel_domainname',
  doc: `kernel.domainname is the NIS domain that uname reports and setdomainname sets.

    It holds 64 bytes, and a change wakes those who poll the file. The test runs in a UTS namespace of its own. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.hostname', 'kernel.domainname'] },
  covers: ['kernel.domainname'],

  run: (context) => checkName(context, 'domainname'),
});
