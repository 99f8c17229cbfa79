import { defineTest, type Outcome, type Step, text, type Worker } from '../../lib/index.ts';
import { USERS } from '../support/privileges.ts';
import { type Case, ruling, setScene } from './support/link-scene.ts';
import { machineVerifier } from '../support/trials.ts';

const CASES: (Case & { mode: number; type?: 'S_IFREG' | 'S_IFIFO'; own?: true })[] = [
  { what: "a link to a stranger's setuid file", mode: 0o4666, refusedFrom: 1 },
  { what: "a link to a stranger's setgid program", mode: 0o2676, refusedFrom: 1 },
  { what: "a link to a stranger's file that the user can only read", mode: 0o644, refusedFrom: 1 },
  { what: "a link to a stranger's file that the user can only write", mode: 0o622, refusedFrom: 1 },
  { what: "a link to a stranger's FIFO", mode: 0o666, type: 'S_IFIFO', refusedFrom: 1 },
  { what: "a link to a stranger's file that the user can read and write", mode: 0o666 },
  { what: "a link to a stranger's setgid file that is no program", mode: 0o2666 },
  { what: "a link to the user's own file, whatever its mode", mode: 0o4000, own: true },
];

export default defineTest({
  name: 'protected_hardlinks',
  doc: `With fs.protected_hardlinks set, users can link only to files that they own or can both read and write.

    A stranger's special files and setuid or setgid programs are refused whatever their mode. CAP_FOWNER is exempt. See
    Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: ['fs.protected_hardlinks'] },
  covers: ['fs.protected_hardlinks'],

  async run(context) {
    const { machine } = context;
    const scene = await setScene(machine);
    const { user, root, privileges } = scene;
    await machine.batch(
      CASES.map(({ type = 'S_IFREG', own, mode }, at) =>
        scene.file(`${at}`, type, own ? USERS.ordinary : USERS.stranger, mode),
      ),
    );
    let links = 0;
    const link = (worker: Worker, at: number): Step<Outcome> =>
      worker.call('linkat', 'AT_FDCWD', text(`${at}`), 'AT_FDCWD', text(`unsticky/${links++}`), 0);

    for (const value of [0, 1]) {
      await machineVerifier(context)({ 'fs.protected_hardlinks': value }, [
        ...CASES.map((entry, at) => ruling(entry, value, 'EPERM', link(user, at))),
        privileges.without(root, 'CAP_FOWNER'),
        ruling({ what: `root without CAP_FOWNER ${CASES[0]!.what}`, refusedFrom: 1 }, value, 'EPERM', link(root, 0)),
        privileges.only(root, 'CAP_FOWNER'),
        ruling({ what: `CAP_FOWNER ${CASES[0]!.what}` }, value, 'EPERM', link(root, 0)),
      ]);
    }
  },
});
