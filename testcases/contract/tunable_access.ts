import { ELSEWHERE, matchFiles, presentTunables, readFiles } from '../../lib/catalogue/access.ts';
import { findTunable, type Tunable } from '../../lib/catalogue/index.ts';
import { pathPattern, tunableName, tunablePath } from '../../lib/catalogue/names.ts';
import { boundsAreCertain } from '../../lib/catalogue/trials.ts';
import { type Context, defineTest, type Machine, type Outcome, type Step, text, type Worker } from '../../lib/index.ts';
import { become, NOBODY, requirePrivileges } from '../support/privileges.ts';

interface File extends Tunable {
  path: string;
}

/** A read-only mount answers before the file's own mode does. */
const TURNED_AWAY = ['EACCES', 'EPERM', 'EROFS'];

/** Every kernel has it, and its handler asks for nothing. */
const PLAIN = 'vm.swappiness';

const answerOf = ({ error }: Outcome): string => error ?? 'allowed';

/** Of each interface, node and page size, one stands for all. */
async function filesOf(machine: Machine): Promise<File[]> {
  const others = await matchFiles(machine, ELSEWHERE.map(pathPattern));
  const files = [...(await presentTunables(machine)).map(tunablePath), ...others].flatMap((path) => {
    const tunable = findTunable(tunableName(path));
    return tunable ? [{ ...tunable, path }] : [];
  });
  return [...new Map(files.map((file) => [file.name, file])).values()];
}

/** The worker keeps no descriptor, and writes nothing. */
function mayWrite(worker: Worker, { path }: File): Step<string> {
  return worker.call('faccessat', 'AT_FDCWD', text(path), 'W_OK').map(answerOf);
}

function mayRead(worker: Worker, { path }: File): Step<string> {
  return worker.tryRead(path, 1).map(answerOf);
}

/** One check for many files, which names those that got a wrong answer. */
async function checkEach(
  { machine, check }: Pick<Context, 'machine' | 'check'>,
  promise: string,
  expected: 'allowed' | 'refused',
  files: File[],
  ask: (file: File) => Step<string>,
): Promise<void> {
  if (files.length === 0) return check.skip(promise, 'this kernel has no such tunable');
  const answers = await machine.batch(files.map((file) => ask(file).map((answer) => ({ ...file, answer }))));
  const wrong = answers.filter(({ answer }) => TURNED_AWAY.includes(answer) !== (expected === 'refused'));
  const details = { ...Object.fromEntries(wrong.map(({ path, answer }) => [path, answer])), files: files.length };
  if (wrong.length === 0 || wrong.some((file) => boundsAreCertain(file, machine.release)))
    check.that(promise, wrong.length === 0, details);
  else check.warn(promise, { ...details, note: `${machine.release} may differ from the catalogue on purpose` });
}

export default defineTest({
  name: 'tunable_access',
  doc: `Only root may write a tunable, and anyone may read one that is no secret.

    Every file that the catalogue knows is asked for as an ordinary user, and as the owner of a user namespace. Where a
    write also takes a capability, root without it must get EPERM. A descriptor that root opened must be useless once
    root has become a user. All that is ever written is junk, or a tunable's own value.`,
  needs: { tunables: [PLAIN] },

  async run(context) {
    const { machine, check } = context;
    const privileges = await requirePrivileges(machine, 'CAP_SETUID');
    const files = await filesOf(machine);
    const user = await machine.worker({ uid: NOBODY });
    const guarded = files.filter(({ openToAll }) => !openToAll);
    await checkEach(context, 'a user must not write a tunable', 'refused', guarded, (file) => mayWrite(user, file));

    const isPublic = ({ secret }: File): boolean => !secret || (secret !== true && machine.atLeast(secret));
    const secrets = files.filter(({ secret }) => secret === true);
    await checkEach(context, 'a user must not read a secret tunable', 'refused', secrets, (file) =>
      mayRead(user, file),
    );
    await checkEach(context, 'a user must be able to read the others', 'allowed', files.filter(isPublic), (file) =>
      mayRead(user, file),
    );

    // It has every capability in its own namespace, where only the limits under `user` are its own.
    const { error } = await user.call('unshare', 'CLONE_NEWUSER');
    const promise = "the owner of a user namespace must not write the machine's tunables";
    const foreign = guarded.filter(({ namespace }) => namespace !== 'user');
    if (error) check.skip(promise, `a user cannot make a user namespace: ${error}`);
    else await checkEach(context, promise, 'refused', foreign, (file) => mayWrite(user, file));

    const root = await machine.worker();
    const demanding = files.filter(({ capability }) => capability);
    const own = await readFiles(
      machine,
      demanding.map(({ path }) => path),
    );
    await checkEach(context, 'root must not write without the capability that it takes', 'refused', demanding, (file) =>
      machine
        .batch([privileges.without(root, file.capability!), root.tryWrite(file.path, `${own.get(file.path)}\n`)])
        .map(([, outcome]) => answerOf(outcome)),
    );

    const fd = await root.must('openat', 'AT_FDCWD', text(tunablePath(PLAIN)), 'O_WRONLY');
    const [, written] = await machine.batch([become(machine, root, NOBODY), root.call('write', fd, text('junk'), 4)]);
    check.equal('a user must not write through a descriptor that root opened', answerOf(written), 'EPERM', {
      file: PLAIN,
    });
  },
});
