import { type Context, defineTest, SkipError, type Step, text } from '../../lib/index.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { type Trial, type Values, verifier, yields } from '../support/trials.ts';
import { checkDump, COREDUMP_FILTER, crash, crashSite, MOST_PATTERN_BYTES, type Site } from './support/crash.ts';

const [TUNABLE, PATTERN] = ['fs.suid_dumpable', 'kernel.core_pattern'];
/** From Linux 6.12 the warning is left out after ten, for up to five seconds. */
const RATE_LIMIT_MS = 5100;

function absolute({ folder }: Site): string {
  const pattern = `${folder.replaceAll('%', '%%')}/core`;
  if (Buffer.byteLength(pattern) > MOST_PATTERN_BYTES) throw new SkipError(`${pattern} is too long for a pattern`);
  return pattern;
}

async function checkCores(context: Context): Promise<void> {
  const { mem, machine, check } = context;
  const site = await crashSite(machine);
  const { worker, folder } = site;
  const settings = (mode: number, pattern: string): Values => ({
    [PATTERN]: pattern,
    'kernel.core_uses_pid': 0,
    [TUNABLE]: mode,
  });
  const users = [USERS.ordinary, USERS.stranger];
  // The saved id lets the worker change its user again and again.
  await worker.must('setresuid', users[0]!, users[1]!, users[0]!);
  const changeUser = (): Step<unknown> => worker.must('setresuid', -1, users.reverse()[1]!, users[0]!);

  /** Gives whether the user who crashed can read the core. */
  async function dump(name: string, mode: number, pattern: string, files: string[]): Promise<string> {
    await checkDump(context, site, name, settings(mode, pattern), { first: changeUser(), expected: () => files });
    const [{ error }] = await machine.batch([
      worker.call('openat', 'AT_FDCWD', text('core'), 'O_RDONLY'),
      machine.call('unlinkat', 'AT_FDCWD', text(`${folder}/core`), 0),
    ]);
    return error ?? 'success';
  }

  await dump('0 must dump no core after a change of user', 0, 'core', []);
  await dump('0 must dump no core for root either', 0, absolute(site), []);
  const own = await dump('1 must dump a core after a change of user', 1, 'core', ['core']);
  check.equal('1 must let the user read the core', own, 'success');
  const roots = await dump('2 must dump a core to an absolute pattern', 2, absolute(site), ['core']);
  check.equal('2 must keep the core from the user', roots, 'EACCES');
  await dump('2 must dump no core to a relative pattern', 2, 'core', []);

  const [, , , , kept] = await mem.under(settings(2, absolute(site)), [
    changeUser(),
    worker.must('mknodat', 'AT_FDCWD', text('core'), `S_IFREG|${0o600}`, 0),
    worker.write('core', 'kept'),
    crash(machine, worker),
    machine.tryRead(`${folder}/core`, 4),
  ]);
  check.equal('2 must not replace a file that exists', kept.error ?? kept.data.toString(), 'kept');
}

/** Each way of changing privileges gives the process the tunable's mode. */
async function checkRoutes({ mem, machine, check }: Context): Promise<void> {
  const id = USERS.ordinary;
  for (const mode of [0, 1, 2]) {
    const worker = await machine.worker();
    const after = (name: string, change: Step<unknown>, expected = mode): Trial => {
      const steps = [
        worker.must('prctl', 'PR_SET_DUMPABLE', expected === 1 ? 0 : 1),
        change,
        worker.must('prctl', 'PR_GET_DUMPABLE'),
      ] as const;
      return yields(
        name,
        machine.batch(steps).map(([, , found]) => Number(found)),
        expected,
      );
    };
    const must = `${mode} must be the dump mode after`;
    await verifier(check, mem)({ [PATTERN]: '/dev/null/core', [TUNABLE]: mode }, [
      after(`${mode} must leave a plain exec dumpable`, worker.exec(), 1),
      after(`${must} a change of group`, worker.must('setresgid', -1, id, -1)),
      after(`${must} an exec with two groups`, worker.exec()),
      worker.must('setresgid', 0, 0, 0),
      worker.must('setresuid', id, 0, 0),
      after(`${must} an exec with two users`, worker.exec()),
      after(`${must} a change of the file system's group`, worker.must('setfsgid', id)),
      after(`${must} a change of the file system's user`, worker.must('setfsuid', id)),
      worker.must('setfsuid', 0),
      after(`${must} a change of user`, become(machine, worker, id)),
    ]);
  }
}

async function checkWarning({ mem, machine, check }: Context): Promise<void> {
  const name = 'the kernel must warn of 2 with a relative pattern, and only of that';
  const [mode, pattern] = await machine.batch([mem.get(TUNABLE), mem.get(PATTERN)]);
  if ((await machine.tryRead('/dev/kmsg', 0)).error) return check.skip(name, 'cannot read /dev/kmsg');
  if (mode === '2' && !/^[/|@]/.test(pattern))
    return check.skip(name, `the machine's own settings draw that warning: make ${PATTERN} absolute`);

  /** Makes these writes in order, from mode 0 and an absolute pattern. */
  async function warns(...writes: [string, string | number][]): Promise<boolean> {
    const start = (await machine.kernelLog()).length;
    const steps = [...writes, [TUNABLE, 0] as const].map(([tunable, value]) => mem.trySet(tunable, value));
    await mem.under({ [TUNABLE]: 0, [PATTERN]: '/dev/null/core' }, steps);
    return (await machine.kernelLog()).slice(start).includes('Unsafe core_pattern');
  }
  async function warnsInTime(...writes: [string, string | number][]): Promise<boolean> {
    if (await warns(...writes)) return true;
    if (machine.atLeast('6.12')) await machine.sleep(RATE_LIMIT_MS);
    return warns(...writes);
  }
  const cases = {
    'an absolute pattern': await warns([TUNABLE, 2]),
    'a pipe': await warns([TUNABLE, 2], [PATTERN, '|/dev/null/program']),
    'mode 1': await warns([TUNABLE, 1], [PATTERN, 'core']),
    'the mode set last': await warnsInTime([PATTERN, 'core'], [TUNABLE, 2]),
    'the pattern set last': await warnsInTime([TUNABLE, 2], [PATTERN, 'core']),
  };
  const warned = Object.entries(cases).flatMap(([which, didWarn]) => (didWarn ? [which] : []));
  check.equal(name, warned, ['the mode set last', 'the pattern set last']);
}

export default defineTest({
  name: 'suid_dumpable',
  doc: `fs.suid_dumpable decides whether a process that changed its privileges dumps core.

    At 0 it does not, and at 1 it does as any other. At 2 the core is root's, replaces no file, and needs an absolute
    kernel.core_pattern; the kernel warns of another. See Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: [TUNABLE, PATTERN, 'kernel.core_uses_pid'], files: [COREDUMP_FILTER] },
  covers: [TUNABLE],

  async run(context) {
    await requirePrivileges(context.machine, 'CAP_SETUID');
    await context.machine.stayOn(context.machine.cpus[0]!);
    await checkCores(context);
    await checkRoutes(context);
    await checkWarning(context);
  },
});
