import { defineTest, type Outcome, output, type Step, text } from '../../lib/index.ts';
import { USERS } from '../support/privileges.ts';
import { type Case, type Folder, ruling, type Scene, setScene } from './support/link-scene.ts';
import { machineVerifier } from '../support/trials.ts';

const { ordinary, stranger, landlord } = USERS;

const CASES: (Case & { folder: Folder; owner: number; byRoot?: true })[] = [
  {
    what: "a stranger's link in a sticky folder that all can write",
    folder: 'public',
    owner: stranger,
    refusedFrom: 1,
  },
  { what: "root a stranger's link there", folder: 'public', owner: stranger, byRoot: true, refusedFrom: 1 },
  { what: "root's link there, when the folder is not root's", folder: 'public', owner: 0, refusedFrom: 1 },
  { what: "the follower's own link there", folder: 'public', owner: ordinary },
  { what: "a link of the folder's owner there", folder: 'public', owner: landlord },
  { what: "a stranger's link in a folder that is not sticky", folder: 'unsticky', owner: stranger },
  { what: "a stranger's link in a sticky folder that only a group can write", folder: 'group', owner: stranger },
  { what: "a stranger's link in a sticky folder that only its owner can write", folder: 'closed', owner: stranger },
];

/** Other ways to meet a stranger's link in the public folder. */
function routes(scene: Scene): (Case & { step: Step<Outcome> })[] {
  const { user, root } = scene;
  const open = (path: string, flags = 'O_RDONLY', who = user): Step<Outcome> =>
    who.call('openat', 'AT_FDCWD', text(path), flags, 0o600);
  return [
    { what: 'creating a file through such a link', step: open('public/dangling', 'O_WRONLY|O_CREAT'), refusedFrom: 1 },
    { what: 'such a link at the end of a chain', step: open('unsticky/chain'), refusedFrom: 1 },
    { what: 'opening a mere path through such a link', step: open('public/0', 'O_PATH'), refusedFrom: 1 },
    {
      what: 'root a chmod through such a link',
      step: root.call('fchmodat', 'AT_FDCWD', text('public/0'), 0o644),
      refusedFrom: 1,
    },
    { what: 'such a link to a folder, with a slash after it', step: open('public/folder/'), refusedFrom: 1 },
    { what: 'reading such a link', step: user.call('readlinkat', 'AT_FDCWD', text('public/0'), output(64, true), 64) },
    { what: 'opening such a link itself', step: open('public/0', 'O_PATH|O_NOFOLLOW') },
    {
      what: "such a link to one who has its owner's file system id",
      step: scene.as(stranger, open('public/0', 'O_RDONLY', root)),
    },
  ];
}

export default defineTest({
  name: 'protected_symlinks',
  doc: `With fs.protected_symlinks set, nobody follows a stranger's link in a sticky folder that all can write.

    A link of the follower or of the folder's owner is still followed, and so is any link elsewhere. Root is not
    exempt. See Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: ['fs.protected_symlinks'] },
  covers: ['fs.protected_symlinks'],

  async run(context) {
    const { machine } = context;
    const scene = await setScene(machine);
    const links = CASES.map((entry, at) => ({ ...entry, path: `${entry.folder}/${at}` }));
    const link = (path: string, target: string, owner: number): Step<unknown> =>
      machine.batch([scene.root.must('symlinkat', text(target), 'AT_FDCWD', text(path)), scene.own(path, owner)]);
    await machine.batch([
      scene.file('target', 'S_IFREG', 0, 0o644),
      ...links.map(({ path, owner }) => link(path, '../target', owner)),
      link('public/dangling', '../unsticky/new', stranger),
      link('public/folder', '../unsticky', stranger),
      link('unsticky/chain', '../public/0', ordinary),
    ]);

    for (const value of [0, 1]) {
      const trials = links.map((entry) => {
        const follower = entry.byRoot ? scene.root : scene.user;
        return ruling(entry, value, 'EACCES', follower.call('openat', 'AT_FDCWD', text(entry.path), 'O_RDONLY'));
      });
      const others = routes(scene).map((route) => ruling(route, value, 'EACCES', route.step));
      await machineVerifier(context)({ 'fs.protected_symlinks': value }, [...trials, ...others]);
    }
  },
});
