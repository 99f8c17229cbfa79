// fs.protected_fifos and fs.protected_regular are one rule, for two types of file.
import { type Context, type Outcome, type Step, text } from '../../../lib/index.ts';
import { USERS } from '../../support/privileges.ts';
import { type Case, type Folder, ruling, setScene } from './link-scene.ts';
import { answers, machineVerifier } from '../../support/trials.ts';

const { ordinary, stranger, landlord } = USERS;

const TYPES = {
  'fs.protected_fifos': { type: 'S_IFIFO', noun: 'FIFO', other: 'fs.protected_regular' },
  'fs.protected_regular': { type: 'S_IFREG', noun: 'file', other: 'fs.protected_fifos' },
} as const;

function casesOf(noun: string): (Case & { folder: Folder; owner?: number; byRoot?: true; flags?: string })[] {
  const strangers = `O_CREAT on a stranger's ${noun}`;
  return [
    { what: `${strangers} in a sticky folder that all can write`, folder: 'public', refusedFrom: 1 },
    { what: `root ${strangers} there`, folder: 'public', byRoot: true, refusedFrom: 1 },
    { what: `opening a stranger's ${noun} there without O_CREAT`, folder: 'public', flags: 'O_RDWR' },
    { what: `O_CREAT on the user's own ${noun} there`, folder: 'public', owner: ordinary },
    { what: `O_CREAT on a ${noun} of the folder's owner there`, folder: 'public', owner: landlord },
    { what: `${strangers} in a sticky folder that only a group can write`, folder: 'group', refusedFrom: 2 },
    { what: `${strangers} in a sticky folder that only its owner can write`, folder: 'closed' },
    { what: `${strangers} in a folder that is not sticky`, folder: 'unsticky' },
  ];
}

export async function checkCreate(context: Context, tunable: keyof typeof TYPES): Promise<void> {
  const { mem, machine, allowDisruptive } = context;
  const { type, noun, other } = TYPES[tunable];
  const scene = await setScene(machine);
  const files = casesOf(noun).map((entry, at) => ({ ...entry, path: `${entry.folder}/${at}` }));
  await machine.batch(files.map(({ path, owner = stranger }) => scene.file(path, type, owner, 0o666)));
  await scene.root.must('symlinkat', text('../public/0'), 'AT_FDCWD', text('unsticky/link'));
  const create = (path: string, flags = 'O_RDWR|O_CREAT', who = scene.user): Step<Outcome> =>
    who.call('openat', 'AT_FDCWD', text(path), flags, 0o600);

  const strictest = allowDisruptive ? 2n : await mem.get_sys_tune(other);
  for (const value of [0, 1, 2]) {
    // A FIFO that is opened for both reading and writing waits for nobody.
    const trials = files.map(({ byRoot, path, flags = 'O_RDWR|O_CREAT', ...entry }) => {
      const opener = byRoot ? scene.root : scene.user;
      return ruling(entry, value, 'EACCES', opener.call('openat', 'AT_FDCWD', text(path), flags, 0o600));
    });
    trials.push(
      ruling(
        { what: `O_CREAT on such a ${noun} through a link elsewhere`, refusedFrom: 1 },
        value,
        'EACCES',
        create('unsticky/link'),
      ),
      ruling(
        { what: `O_CREAT on such a ${noun} to one who has its owner's file system id` },
        value,
        'EACCES',
        scene.as(stranger, create('public/0', undefined, scene.root)),
      ),
      answers(`${value} must answer O_EXCL with EEXIST`, 'EEXIST', create('public/0', 'O_RDWR|O_CREAT|O_EXCL')),
    );
    // The other tunable says the opposite, so that heeding the wrong one shows.
    await machineVerifier(context)({ [tunable]: value, [other]: value === 2 ? 0 : strictest }, trials);
  }
}
