import { type Context, defineTest, output, type Step, text } from '../../lib/index.ts';
import { destructive } from '../support/bystanders.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import {
  checkDump,
  CORE_LIMIT_BYTES,
  COREDUMP_FILTER,
  crash,
  crashSite,
  MOST_PATTERN_BYTES,
  type Site,
} from './support/crash.ts';
import type { Values } from '../support/trials.ts';

const [UID, GID] = [USERS.ordinary, USERS.stranger];
const [F_SETLEASE, F_WRLCK] = [1024, 1];

function pattern(template: string): Values {
  return { 'kernel.core_pattern': template, 'kernel.core_uses_pid': 0 };
}

/** A slash in a value must not lead into another folder. */
function escaped(value: string): string {
  return value.replaceAll('/', '!').replace(/^\.(?=\.?$)|^$/, '!');
}

async function checkSpecifiers(context: Context, site: Site): Promise<void> {
  const { mem, machine } = context;
  const [link, host, abort, segv] = await machine.batch([
    machine.call('readlinkat', 'AT_FDCWD', text(`/proc/${site.worker.pid}/exe`), output(4096), 4096),
    mem.get('kernel.hostname'),
    machine.value('SIGABRT'),
    machine.value('SIGSEGV'),
  ]);
  const program = link.data.toString('utf8', 0, Number(link.value));
  const names = (name: string, template: string, file: (pid: bigint) => string, signal?: string): Promise<unknown> =>
    checkDump(context, site, name, pattern(template), { signal, expected: (pid) => [file(pid)] });

  await names('%p and %i must be the pid and the thread id', 'p%p.i%i', (pid) => `p${pid}.i${pid}`);
  await names('%u and %g must be the user and the group', 'u%u.g%g', () => `u${UID}.g${GID}`);
  await names('%s must be the signal, and %d the dump mode', 's%s.d%d', () => `s${abort}.d1`);
  await names('%s must follow the signal', 'segv%s', () => `segv${segv}`, 'SIGSEGV');
  await names("%e must be the process's name, with ! for /", 'e%e', () => 'ea!b c');
  await names('%h must be the hostname', 'h%h', () => `h${escaped(host)}`);
  await names('%c must be the limit on the size of a core', 'c%c', () => `c${CORE_LIMIT_BYTES}`);
  await names('%% must be %, and an unknown or unfinished specifier nothing', 'a%%b%~c%', () => 'a%bc');
  await names("%E must be the program's path, with ! for /", 'E%E', () => `E${escaped(program)}`);
  if (machine.atLeast('5.9'))
    await names("%f must be the program's file name", 'f%f', () => `f${program.split('/').at(-1)}`);
  // Elsewhere the test may itself be in a PID namespace, and cannot know the ids outside it.
  if (machine.kind === 'vm')
    await names('%P and %I must be the global pid and thread id', 'P%P.I%I', (pid) => `P${pid}.I${pid}`);
}

async function checkTime({ mem, machine, check }: Context, { worker, folder }: Site): Promise<void> {
  const now = (): Step<bigint> =>
    machine.call('clock_gettime', 0, output(16)).map(({ data }) => machine.readLongs(data)[0]!);
  const [from, , to, files] = await mem.under(pattern('t%t'), [
    now(),
    crash(machine, worker),
    now(),
    machine.list(folder),
  ]);
  const seconds = files.find((file) => /^t\d+$/.test(file))?.slice(1) ?? -1;
  // The kernel takes the time of the last tick.
  check.within('%t must be the time of the dump', BigInt(seconds), from - 1n, to, {
    settings: 'kernel.core_pattern=t%t',
  });
}

async function checkPaths(context: Context, site: Site): Promise<void> {
  const { machine, check } = context;
  const longest = 'x'.repeat(MOST_PATTERN_BYTES);
  const core = await checkDump(context, site, 'a pattern of 127 bytes must name the file', pattern(longest), {
    expected: () => [longest],
  });
  const magic = core && (await machine.tryRead(core, 4)).data.toString();
  check.equal('the file must be an ELF dump', magic, '\x7fELF');

  const name = "an absolute pattern must hold whatever the process's folder";
  const elsewhere = await crashSite(machine);
  const template = `${site.folder.replaceAll('%', '%%')}/absolute`;
  if (Buffer.byteLength(template) > MOST_PATTERN_BYTES)
    return check.skip(name, `${template} is too long for a pattern`);
  await checkDump(context, { ...site, worker: elsewhere.worker }, name, pattern(template), {
    expected: () => ['absolute'],
  });
}

/** Such a kernel runs one fixed program in place of any other. */
async function hasStaticHelper({ machine }: Pick<Context, 'machine'>): Promise<boolean> {
  const { error, data } = await machine.tryRead('/proc/config.gz');
  const { gunzipSync } = await import('node:zlib');
  return !error && gunzipSync(data).includes('\nCONFIG_STATIC_USERMODEHELPER=y');
}

/** A guest has no program to receive a core. A lease on a stand-in shows the attempt: opening it sends SIGIO. */
async function checkPipe({ mem, machine, check }: Context, { worker, folder }: Site): Promise<void> {
  const name = 'a pattern that starts with | must run the program that it names';
  // The kernel runs it outside any container, and distributions restrict what it may be.
  if (!machine.disposable) return check.skip(name, destructive('has the kernel run a program as root'));
  const program = `${folder}/receiver.${UID}`;
  const holder = await machine.worker();
  const file = holder.must('openat', 'AT_FDCWD', text(program), 'O_RDONLY');
  const [, , , { error }] = await machine.batch([
    machine.must('mknodat', 'AT_FDCWD', text(program), `S_IFREG|${0o700}`, 0),
    machine.write(program, 'no program\n'),
    file,
    holder.call('fcntl', file, F_SETLEASE, F_WRLCK),
  ]);
  if (error) return check.skip(name, `cannot take a lease on a file: ${error}`);

  const template = `|${folder}/receiver.%u argument`;
  const [, { signal }] = await mem.under(pattern(template), [crash(machine, worker), holder.stop()]);
  const opened = signal !== 'SIGKILL';
  if (!opened && (await hasStaticHelper({ machine })))
    return check.skip(name, 'the kernel runs only its one helper program (CONFIG_STATIC_USERMODEHELPER)');
  check.that(name, opened, {
    settings: `kernel.core_pattern=${template}`,
    found: `the kernel ${opened ? 'opened' : 'never opened'} ${program}`,
  });
}

export default defineTest({
  name: 'core_pattern',
  doc: `kernel.core_pattern names a crashed process's core file, and each of its specifiers means what it promises.

    A relative name is in the process's own folder. A pattern that starts with \`|\` names a program, which is tried in a
    VM or with \`--disposable\`. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.core_pattern', 'kernel.core_uses_pid'], files: [COREDUMP_FILTER] },
  covers: ['kernel.core_pattern'],

  async run(context) {
    const { machine } = context;
    await requirePrivileges(machine, 'CAP_SETUID');
    const site = await crashSite(machine);
    await machine.batch([
      become(machine, site.worker, UID, GID),
      site.worker.must('prctl', 'PR_SET_DUMPABLE', 1),
      site.worker.must('prctl', 'PR_SET_NAME', text('a/b c')),
    ]);
    await checkSpecifiers(context, site);
    await checkTime(context, site);
    await checkPaths(context, site);
    await checkPipe(context, site);
  },
});
