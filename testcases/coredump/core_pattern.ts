import { type Context, defineTest, output, type Step, text } from '../../lib/index.ts';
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
import { checkOrder } from './support/order.ts';
import type { Values } from '../support/trials.ts';

const [UID, GID] = [USERS.ordinary, USERS.stranger];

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
  if (machine.atLeast('6.2')) await names('%C must be the CPU', 'C%C', () => `C${machine.cpus.at(-1)}`);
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

/** Ids are the process's own, and those that the whole machine knows it by. */
async function checkNamespaces(context: Context): Promise<void> {
  const { mem, machine, check } = context;
  const { worker, folder } = await crashSite(machine);
  const name = 'in namespaces, %p and %h must be their own, and %P and %u the global ones';
  const [, , { error }] = await machine.batch([
    become(machine, worker, UID, GID),
    worker.must('prctl', 'PR_SET_DUMPABLE', 1),
    worker.call('unshare', 'CLONE_NEWUSER|CLONE_NEWPID|CLONE_NEWUTS'),
  ]);
  if (error) return check.skip(name, `a user cannot make namespaces: ${error}`);
  // The first process of a PID namespace takes no signal.
  const [, , pid, files] = await mem.under(pattern('%p.%i.%P.%u.%g.%h'), [
    worker.must('sethostname', text('..'), 2),
    worker.fork('stay'),
    crash(machine, worker),
    machine.list(folder),
  ]);
  check.equal(name, files, [`2.2.${pid}.${UID}.${GID}.!.`]);
}

export default defineTest({
  name: 'core_pattern',
  doc: `kernel.core_pattern names a crashed process's core file, and each of its specifiers means what it promises.

    A relative name is in the process's own folder. The core holds the mappings by address, or with
    kernel.core_sort_vma from the smallest to the largest. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.core_pattern', 'kernel.core_uses_pid'], files: [COREDUMP_FILTER] },
  covers: ['kernel.core_pattern', 'kernel.core_sort_vma'],

  async run(context) {
    const { machine } = context;
    await requirePrivileges(machine, 'CAP_SETUID');
    await machine.stayOn(machine.cpus.at(-1)!);
    const site = await crashSite(machine);
    await machine.batch([
      become(machine, site.worker, UID, GID),
      site.worker.must('prctl', 'PR_SET_DUMPABLE', 1),
      site.worker.must('prctl', 'PR_SET_NAME', text('a/b c')),
    ]);
    await checkSpecifiers(context, site);
    await checkTime(context, site);
    await checkPaths(context, site);
    await checkOrder(context);
    // Elsewhere the test may itself be in a PID namespace.
    if (machine.kind === 'vm') await checkNamespaces(context);
  },
});
