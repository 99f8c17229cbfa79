import { defineTest } from '../../lib/index.ts';
import { hiddenFolder } from '../support/folder.ts';
import { answers, succeeds, verifier } from '../support/trials.ts';
import { knock, leased } from './support/leases.ts';

const TUNABLE = 'fs.leases-enable';

export default defineTest({
  name: 'leases-enable',
  doc: `With fs.leases-enable at 0 nobody can take a lease on a file.

    Leases that exist stay in force, and can be given up. See proc_sys_fs(5) and fcntl(2).`,
  needs: { tunables: [TUNABLE], disruptive: true },
  covers: [TUNABLE],

  async run({ mem, machine, check }) {
    const [folder, holder, opener] = [await hiddenFolder(machine), await machine.worker(), await machine.worker()];
    const [read, write, late] = [
      leased(machine, holder, `${folder}/read`),
      leased(machine, holder, `${folder}/write`),
      leased(machine, holder, `${folder}/late`),
    ];
    const verify = verifier(check, mem);
    await machine.batch([read.opened, write.opened, late.opened]);

    await verify({ [TUNABLE]: 1 }, [
      succeeds('1 must grant a read lease', read.take('F_RDLCK')),
      succeeds('1 must grant a write lease', write.take('F_WRLCK')),
    ]);
    await verify({ [TUNABLE]: 0 }, [
      answers('0 must refuse even root a read lease', 'EINVAL', late.take('F_RDLCK')),
      answers('0 must refuse even root a write lease', 'EINVAL', late.take('F_WRLCK')),
      succeeds('a refused lease must hold nobody up', knock(opener, late)),
      answers('0 must leave an existing lease in force', 'EAGAIN', knock(opener, write)),
      succeeds('0 must let a lease be given up', read.take('F_UNLCK')),
      succeeds('a lease that was given up under 0 must hold nobody up', knock(opener, read)),
    ]);
  },
});
