import { defineTest } from '../../lib/index.ts';
import { checkCreate } from './support/protected-create.ts';

export default defineTest({
  name: 'protected_fifos',
  doc: `fs.protected_fifos refuses O_CREAT on a stranger's FIFO in a shared sticky folder.

    At 1 that is a folder which all can write, and at 2 also one that a group can. What belongs to the opener or to the
    folder's owner is allowed, and root is not exempt. See Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: ['fs.protected_fifos', 'fs.protected_regular'] },
  covers: ['fs.protected_fifos'],

  run: (context) => checkCreate(context, 'fs.protected_fifos'),
});
