import { defineTest, text } from '../../lib/index.ts';
import { USERS } from '../support/privileges.ts';
import { type Case, type Folder, ruling, setScene } from './support/link-scene.ts';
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
    await machine.batch([
      scene.file('target', 'S_IFREG', 0, 0o644),
      ...links.flatMap(({ path, owner }) => [
        scene.root.must('symlinkat', text('../target'), 'AT_FDCWD', text(path)),
        scene.own(path, owner),
      ]),
    ]);

    for (const value of [0, 1]) {
      const trials = links.map((link) => {
        const follower = link.byRoot ? scene.root : scene.user;
        return ruling(link, value, 'EACCES', follower.call('openat', 'AT_FDCWD', text(link.path), 'O_RDONLY'));
      });
      await machineVerifier(context)({ 'fs.protected_symlinks': value }, trials);
    }
  },
});
