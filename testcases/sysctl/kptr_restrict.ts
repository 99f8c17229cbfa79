import { tunablePath } from '../../lib/catalogue/names.ts';
import { type Context, defineTest, type Step, type Worker } from '../../lib/index.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { machineVerifier, type Trial, type Values, yields } from '../support/trials.ts';

const SYMBOLS = '/proc/kallsyms';
/** Prints the kernel's own sockets with %pK, so it is never empty. */
const SOCKETS = '/proc/net/netlink';
const PARANOID = 'kernel.perf_event_paranoid';
/** The first symbols may really be at 0, so take a good many. */
const SAMPLE_BYTES = 1024;

/** Says what the first column is like, and never what it holds: reports must not give addresses away. */
function addressesIn(worker: Worker, path: string): Step<string> {
  return worker.tryRead(path, SAMPLE_BYTES).map(({ error, data }) => {
    const column = data.toString().match(/^([\da-f]{16}|\(_*ptrval_*\))(?= )/gm);
    if (error || !column) return error ?? 'no address';
    if (column.every((address) => /^0+$/.test(address))) return 'hidden';
    // A hash has 32 bits, and a placeholder stands in until the kernel has randomness for it.
    const isShort = column.every((address) => /^(0{8}|\()/.test(address));
    // So has a real address on s390x, but sockets lie at multiples of 64.
    const isAligned = column.every((address) => /[048c]0$/.test(address));
    return path === SOCKETS && isShort && !isAligned ? 'hashed' : 'shown';
  });
}

interface Readers {
  user: Worker;
  /** Root with every capability but CAP_SYSLOG. */
  root: Worker;
  /** Has CAP_SYSLOG and no other. */
  syslog: Worker;
}

async function checkFile(
  context: Context,
  path: string,
  readers: Readers,
  settings: Values,
  [unprivileged, privileged]: readonly [string, string],
  when = '',
): Promise<void> {
  const trial = (who: string, worker: Worker, expected: string): Trial =>
    yields(
      `at ${settings['kernel.kptr_restrict']}${when}, ${path} must have its addresses ${expected} for ${who}`,
      addressesIn(worker, path),
      expected,
    );
  await machineVerifier(context)(settings, [
    trial('an ordinary user', readers.user, unprivileged),
    trial('root without CAP_SYSLOG', readers.root, unprivileged),
    trial('CAP_SYSLOG', readers.syslog, privileged),
  ]);
}

async function checkSymbols(context: Context, readers: Readers): Promise<void> {
  const hasPerf = await context.machine.exists(tunablePath(PARANOID));
  // With perf open to users, only kptr_restrict stands between them and the addresses.
  const at = (mode: number, paranoid = 1): Values => ({
    'kernel.kptr_restrict': mode,
    ...(hasPerf && { [PARANOID]: paranoid }),
  });
  if (hasPerf) await checkFile(context, SYMBOLS, readers, at(0), ['shown', 'shown'], ' with perf open to users');
  await checkFile(context, SYMBOLS, readers, at(0, 2), ['hidden', 'shown']);
  await checkFile(context, SYMBOLS, readers, at(1), ['hidden', 'shown']);
  await checkFile(context, SYMBOLS, readers, at(2), ['hidden', 'hidden']);
}

async function checkPointers(context: Context, readers: Readers): Promise<void> {
  const { machine, check } = context;
  const at = (mode: number): Values => ({ 'kernel.kptr_restrict': mode });
  // Debugging turns the hashing off, and the kernel announces that only at boot.
  const mayBePlain =
    /hash_pointers|sl[au]b_debug/.test(await machine.read('/proc/cmdline')) || (await isSlabDebugged(context));
  if (mayBePlain)
    check.skip(`at 0, ${SOCKETS} must have its addresses hashed`, 'a debugging option may turn hashing off');
  else await checkFile(context, SOCKETS, readers, at(0), ['hashed', 'hashed']);
  await checkFile(context, SOCKETS, readers, at(1), ['hidden', 'shown']);
  await checkFile(context, SOCKETS, readers, at(2), ['hidden', 'hidden']);

  const [setuid, setgid] = [await machine.worker(), await machine.worker()];
  await machine.batch([setuid.must('setresuid', USERS.ordinary, 0, 0), setgid.must('setresgid', USERS.ordinary, 0, 0)]);
  await machineVerifier(context)(at(1), [
    yields(`at 1, ${SOCKETS} must hide its addresses from a setuid program`, addressesIn(setuid, SOCKETS), 'hidden'),
    yields(`at 1, ${SOCKETS} must hide its addresses from a setgid program`, addressesIn(setgid, SOCKETS), 'hidden'),
  ]);
}

/** CONFIG_SLUB_DEBUG_ON, which has the effect of the boot option. */
async function isSlabDebugged({ machine }: Context): Promise<boolean> {
  return (await machine.tryRead('/sys/kernel/slab/kmalloc-64/red_zone')).data.toString().trim() === '1';
}

export default defineTest({
  name: 'kptr_restrict',
  doc: `kernel.kptr_restrict decides who sees the kernel's addresses.

    At 0 a pointer printed with %pK is hashed. At 1 it is zero, except to a reader with CAP_SYSLOG whose real and
    effective ids agree. At 2 it is zero to all. /proc/kallsyms follows suit, and at 0 is open to everyone if
    kernel.perf_event_paranoid is at most 1. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.kptr_restrict'], kernel: '4.15' },
  covers: ['kernel.kptr_restrict'],

  async run(context) {
    const { machine, check } = context;
    const privileges = await requirePrivileges(machine, 'CAP_SYSLOG', 'CAP_SYS_ADMIN', 'CAP_SETUID');
    const readers = { user: await machine.worker(), root: await machine.worker(), syslog: await machine.worker() };
    await machine.batch([
      become(machine, readers.user, USERS.ordinary),
      privileges.without(readers.root, 'CAP_SYSLOG'),
      privileges.only(readers.syslog, 'CAP_SYSLOG'),
    ]);

    for (const [path, checkIt] of [
      [SYMBOLS, checkSymbols],
      [SOCKETS, checkPointers],
    ] as const) {
      const found = await addressesIn(readers.user, path);
      if (['hidden', 'hashed', 'shown'].includes(found)) await checkIt(context, readers);
      else check.skip(`${path} must follow kptr_restrict`, `an ordinary user who reads it gets ${found}`);
    }
  },
});
