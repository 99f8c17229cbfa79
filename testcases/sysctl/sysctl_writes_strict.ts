import { tunablePath } from '../../lib/catalogue/names.ts';
import { type Context, defineTest, type Step, text } from '../../lib/index.ts';
import { inNamespace, type Namespace } from '../support/namespace.ts';
import { type Trial, verifier, yields } from '../support/trials.ts';

/** A string, an int and an unsigned long: each type has its own parser. */
const [STRING, INT, LONG] = ['kernel.domainname', 'kernel.msgmax', 'kernel.shmmax'];
const WARNING = 'when file position was not 0';

function trials({ machine }: Pick<Context, 'machine'>, space: Namespace, mode: number): Trial[] {
  const { worker } = space;
  const strict = mode === 1;

  /** Writes `first`, then `second` through the same descriptor: where the first ended, or at `position`. */
  function afterTwoWrites(tunable: string, first: string, second: string, position?: number): Step<string> {
    const fd = worker.must('openat', 'AT_FDCWD', text(tunablePath(tunable)), 'O_WRONLY');
    const writes = machine.batch([
      fd,
      worker.call('write', fd, text(first), first.length),
      position === undefined
        ? worker.call('write', fd, text(second), second.length)
        : worker.call('pwrite64', fd, text(second), second.length, position),
      worker.call('close', fd),
    ]);
    return machine.batch([writes, space.get(tunable)]).map(([, value]) => value);
  }

  const trial = (name: string, expected: string, ...writes: Parameters<typeof afterTwoWrites>): Trial =>
    yields(`${mode} must ${name}`, afterTwoWrites(...writes), expected, {
      request: `write "${writes[1]}" to ${writes[0]}, then "${writes[2]}" at position ${writes[3] ?? writes[1].length}`,
    });
  const number = strict ? 'ignore' : 'take';
  return [
    strict
      ? trial('append a second write to a string', 'abcdef', STRING, 'abc', 'def')
      : trial('let a second write replace a string', 'def', STRING, 'abc', 'def'),
    strict
      ? trial('write a string at the file position', 'aXY', STRING, 'abcd', 'XY', 1)
      : trial('write a string from its start at any position', 'XY', STRING, 'abcd', 'XY', 1),
    trial(`${number} a string written beyond the end`, strict ? 'abc' : 'XY', STRING, 'abc', 'XY', 4),
    trial(`${number} an int written past position 0`, strict ? '123' : '456', INT, '123', '456'),
    trial(`${number} a long written past position 0`, strict ? '123' : '456', LONG, '123', '456'),
    trial('take a number written again at position 0', '456', INT, '123', '456', 0),
  ];
}

/** The kernel warns once in a boot, so an earlier warning counts too. */
async function checkWarning({ machine, check }: Pick<Context, 'machine' | 'check'>): Promise<void> {
  const name = '0 must warn of a write past position 0';
  const recent = await machine.kernelLog();
  const log = recent.includes(WARNING) ? recent : await machine.read('/dev/kmsg');
  if (log.includes(WARNING) || /^\d+,0,/.test(log))
    check.that(name, log.includes(WARNING), { expected: `"${WARNING}" in the kernel's log` });
  else check.skip(name, "the kernel warns once in a boot, and the start of this boot's log has been overwritten");
}

export default defineTest({
  name: 'sysctl_writes_strict',
  doc: `kernel.sysctl_writes_strict decides whether a write under /proc/sys heeds the file position.

    At 1 a string is written at the position, and a number past position 0 is ignored. At 0 and -1 each write replaces
    the value, and 0 warns of it. The values written to are those of the test's own namespaces. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: ['kernel.sysctl_writes_strict', STRING, INT, LONG], kernelLog: true },
  covers: ['kernel.sysctl_writes_strict'],

  run: (context) =>
    inNamespace(context, ['uts', 'ipc'], [STRING, INT, LONG], async (space) => {
      const { machine, mem, check } = context;
      const verify = verifier(check, mem);
      for (const mode of [1, -1]) await verify({ 'kernel.sysctl_writes_strict': mode }, trials(context, space, mode));
      check.that('1 and -1 must not warn', !(await machine.kernelLog()).includes(WARNING), {
        expected: `no "${WARNING}" in the kernel's log`,
      });
      await verify({ 'kernel.sysctl_writes_strict': 0 }, trials(context, space, 0));
      await checkWarning(context);
    }),
});
