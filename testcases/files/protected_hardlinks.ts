import { defineTest, type Outcome, type Step, text, type Worker } from '../../lib/index.ts';
import { become, USERS } from '../support/privileges.ts';
import { type Case, ruling, setScene } from './support/link-scene.ts';
import { machineVerifier, type Trial } from '../support/trials.ts';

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

    const contained = await machine.worker();
    const handle = user.must('openat', 'AT_FDCWD', text('2'), 'O_PATH');
    const [fd] = await machine.batch([
      handle,
      contained.must('chdir', text(`/proc/${root.pid}/cwd`)),
      become(machine, contained, USERS.ordinary),
      contained.call('unshare', 'CLONE_NEWUSER'),
      root.must('symlinkat', text('5'), 'AT_FDCWD', text('symlink')),
      scene.own('symlink', USERS.stranger),
    ]);
    const linkTo = (path: string, flags: string | 0): Step<Outcome> =>
      user.call('linkat', 'AT_FDCWD', text(path), 'AT_FDCWD', text(`unsticky/${links++}`), flags);

    for (const value of [0, 1]) {
      const refuses = (what: string, step: Step<Outcome>): Trial =>
        ruling({ what, refusedFrom: 1 }, value, 'EPERM', step);
      await machineVerifier(context)({ 'fs.protected_hardlinks': value }, [
        refuses("a link to a stranger's symbolic link", linkTo('symlink', 0)),
        refuses(
          "a link to a stranger's file by way of a descriptor",
          linkTo(`/proc/self/fd/${fd}`, 'AT_SYMLINK_FOLLOW'),
        ),
        refuses(`the owner of a user namespace ${CASES[0]!.what}`, link(contained, 0)),
        ...CASES.map((entry, at) => ruling(entry, value, 'EPERM', link(user, at))),
        ruling(
          { what: "a link by one who has the owner's file system id" },
          value,
          'EPERM',
          scene.as(USERS.stranger, link(root, 0)),
        ),
        privileges.without(root, 'CAP_FOWNER'),
        ruling({ what: `root without CAP_FOWNER ${CASES[0]!.what}`, refusedFrom: 1 }, value, 'EPERM', link(root, 0)),
        privileges.only(root, 'CAP_FOWNER'),
        ruling({ what: `CAP_FOWNER ${CASES[0]!.what}` }, value, 'EPERM', link(root, 0)),
      ]);
    }
  },
});
