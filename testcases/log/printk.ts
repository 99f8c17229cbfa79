import { type Context, defineTest, output, type Step } from '../../lib/index.ts';
import { requirePrivileges } from '../support/privileges.ts';
import { verifier, yields } from '../support/trials.ts';
import {
  flushedConsole,
  KMSG,
  LEVELS,
  lineOf,
  newMark,
  openLog,
  requireWritableLog,
  whyNoConsole,
} from './support/kmsg.ts';

const TUNABLE = 'kernel.printk';
/** Actions of syslog(2). */
const [CONSOLE_OFF, CONSOLE_ON, CONSOLE_LEVEL] = [6, 7, 8];
const SYSRQ = '/proc/sysrq-trigger';
/** Records of others may come before the test's own. */
const RECORDS = { most: 8, bytes: 2048 };

const levels = (console: number, message = 4, least = 1): string => `${console} ${message} ${least} 7`;

async function checkConsole({ mem, machine, check }: Context, level: number): Promise<void> {
  const name = `a console level of ${level} must show exactly the messages below it`;
  const obstacle = await whyNoConsole(machine);
  if (obstacle) return check.skip(name, obstacle);
  const marks = Array.from({ length: LEVELS.debug + 1 }, newMark);
  await mem.set(TUNABLE, levels(level));
  await machine.batch(marks.map((mark, at) => machine.write(KMSG, lineOf(mark, at))));
  const console = await flushedConsole(machine);
  const shown = marks.flatMap((mark, at) => (console.includes(mark) ? [at] : []));
  check.equal(name, shown, [...Array(level).keys()]);
}

async function checkDefault({ mem, machine, check }: Context, level: number): Promise<void> {
  const [mark, fd] = [newMark(), openLog(machine, 'O_RDONLY|O_NONBLOCK')];
  const [, , , records] = await mem.under({ [TUNABLE]: levels(1, level) }, [
    fd,
    machine.call('lseek', fd, 0, 'SEEK_END'),
    machine.write(KMSG, lineOf(mark)),
    machine.batch(
      Array.from({ length: RECORDS.most }, () => machine.call('read', fd, output(RECORDS.bytes), RECORDS.bytes)),
    ),
    machine.call('close', fd),
  ]);
  const name = `a message that names no level must get the default of ${level}`;
  const own = records.find(({ data }) => data.includes(mark));
  if (own) check.equal(name, parseInt(own.data.toString()) % 8, level);
  else check.skip(name, 'could not measure: the log is busy');
}

async function checkCalls({ mem, machine, check }: Context): Promise<void> {
  const after = (step: Step<unknown>): Step<number> =>
    machine.batch([step, mem.get(TUNABLE)]).map(([, found]) => parseInt(found));
  const syslog = (action: number, level = 0): Step<number> => after(machine.must('syslog', action, 0, level));
  await verifier(check, mem)({ [TUNABLE]: levels(6, 4, 3) }, [
    yields('turning the console off must set it to the least level', syslog(CONSOLE_OFF), 3),
    yields('turning it on must bring back the level that was written', syslog(CONSOLE_ON), 6),
    yields('syslog(2) must not set the console below the least level', syslog(CONSOLE_LEVEL, 2), 3),
    yields('syslog(2) must set any level above it', syslog(CONSOLE_LEVEL, 5), 5),
    // SysRq raises the level for its own words. `h` only prints the help.
    ...((await machine.exists(SYSRQ))
      ? [yields('a SysRq key must leave the level as it was', after(machine.tryWrite(SYSRQ, 'h')), 5)]
      : []),
  ]);
}

export default defineTest({
  name: 'printk',
  doc: `kernel.printk holds the console's log level, that of a message without one, and the least that syslog(2) sets.

    The console shows the messages whose level is below its own. See Documentation/admin-guide/sysctl/kernel.rst and
    syslog(2).`,
  needs: { tunables: [TUNABLE], kernelLog: true, vm: true },
  covers: [TUNABLE],

  async run(context) {
    await requirePrivileges(context.machine, 'CAP_SYSLOG');
    await requireWritableLog(context.machine);
    for (const level of [2, 7]) await checkDefault(context, level);
    await checkCalls(context);
    for (const level of [1, 5, 8]) await checkConsole(context, level);
  },
});
