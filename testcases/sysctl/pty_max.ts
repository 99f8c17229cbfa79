import { type Context, defineTest, output, SkipError, type Step, text, type Worker } from '../../lib/index.ts';
import { describe } from '../support/trials.ts';
import { unshare } from '../support/unshare.ts';

const [MAX, RESERVE, COUNT] = ['kernel.pty.max', 'kernel.pty.reserve', 'kernel.pty.nr'];
const [ROOM, RESERVED] = [6, 3];
/** The same number on every machine. */
const FIRST_PID_NAMESPACE = 'pid:[4026531836]';

interface Opener {
  title: string;
  worker: Worker;
  folder: string;
  /** How much of kernel.pty.max is not for it. */
  withheld: number;
}

async function isInFirstNamespace({ machine }: Context): Promise<boolean> {
  const link = (path: string): Step<string> =>
    machine
      .call('readlinkat', 'AT_FDCWD', text(path), output(64), 64)
      .map(({ data, value }) => data.toString('utf8', 0, Number(value)));
  const [pid, own, init] = await machine.batch([
    link('/proc/self/ns/pid'),
    link('/proc/self/ns/mnt'),
    link('/proc/1/ns/mnt'),
  ]);
  return pid === FIRST_PID_NAMESPACE && own === init;
}

async function inOwnNamespace({ machine }: Context): Promise<Opener> {
  const [worker, folder] = [await machine.worker(), await machine.tempDir()];
  await unshare(machine, worker, 'mnt');
  // Where mounts are shared, the new one would show outside.
  const [isolated, mounted] = [
    worker.must('mount', 0, text('/'), 0, 'MS_REC|MS_PRIVATE', 0),
    worker.call('mount', text('tunecheck'), text(folder), text('devpts'), 0, text('newinstance')),
  ];
  const [, { error }] = await machine.batch([isolated, mounted]);
  if (error) throw new SkipError(`cannot mount devpts: ${error}`);
  return { title: 'another mount namespace', worker, folder, withheld: RESERVED };
}

async function checkOpener(
  { mem, machine, check }: Context,
  { title, worker, folder, withheld }: Opener,
): Promise<void> {
  const count = (): Step<number> => mem.get(COUNT).map(Number);
  const start = await count();
  const settings = { [MAX]: start + ROOM, [RESERVE]: RESERVED };
  const [before, { value, error }, after] = await mem.under(settings, [
    count(),
    worker.repeat(ROOM + 1, 'openat', 'AT_FDCWD', text(`${folder}/ptmx`), 'O_RDWR|O_NOCTTY'),
    count(),
  ]);
  const [granted, room] = [Number(value), ROOM - withheld];
  const share = withheld ? 'pty.max less pty.reserve' : 'pty.max';
  if (machine.kind !== 'vm' && (before !== start || after !== start + granted))
    return check.skip(`${title} must get no more than ${share}`, 'could not measure: other terminals came or went');

  const details = { settings: describe(settings), 'in use before': before, granted };
  check.equal(`pty.nr must count the terminals of ${title}`, after, before + granted, details);
  check.that(`${title} must get no more than ${share}`, granted <= room, details);
  check.equal(`${title} must then get ENOSPC`, error, 'ENOSPC', details);
  // Two checks, so that the finding about the last terminal excuses no other.
  check.that(`${title} must get the terminals before the last of ${share}`, granted >= room - 1, details);
  check.that(`${title} must get the last terminal of ${share}`, granted >= room, details);
}

export default defineTest({
  name: 'pty_max',
  doc: `kernel.pty.max is how many pseudo-terminals may exist, and kernel.pty.nr how many do.

    kernel.pty.reserve of them are kept for file systems that were mounted in the first mount namespace. One more gets
    ENOSPC. See Documentation/filesystems/devpts.rst and pty(7).`,
  needs: { tunables: [MAX, RESERVE], kernel: '4.7', disruptive: true },
  covers: [MAX, RESERVE],

  async run(context) {
    const { machine, check } = context;
    const title = 'the first mount namespace';
    if (await isInFirstNamespace(context)) {
      const folder = await machine.mount('devpts', 'newinstance');
      await checkOpener(context, { title, worker: await machine.worker(), folder, withheld: 0 });
    } else
      check.skip(`${title} must get no more than pty.max`, 'tunecheck runs in another: run it outside the container');
    await checkOpener(context, await inOwnNamespace(context));
  },
});
