import { defineTest, SkipError } from '../../lib/index.ts';
import { answers, describe, verifier } from '../support/trials.ts';
import { LEVELS, lineOf, newMark, openLog, writeLines } from './support/kmsg.ts';

const TUNABLE = 'kernel.printk_devkmsg';
/** What one descriptor may log under `ratelimit`. */
const BURST = { lines: 10, milliseconds: 5000 };
const LINES = 12;

export default defineTest({
  name: 'printk_devkmsg',
  doc: `kernel.printk_devkmsg decides how much programs may log through /dev/kmsg.

    \`on\` logs every line, \`ratelimit\` ten in five seconds for each descriptor, and \`off\` none: the device cannot be
    opened, and what is written to an open one is dropped. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: [TUNABLE], kernelLog: true, disruptive: true },
  covers: [TUNABLE],

  async run({ mem, machine, check }) {
    if (/printk.devkmsg=/.test(await machine.read('/proc/cmdline')))
      throw new SkipError('it is locked: boot without printk.devkmsg=');
    const worker = await machine.worker();

    for (const [name, words, expected] of [
      ['on must log every line', ['on'], LINES],
      ['ratelimit must log a burst and drop the rest', ['ratelimit'], BURST.lines],
      ['off must drop what is written to an open descriptor', ['off'], 0],
      ['a refused word must leave on in force', ['on', 'junk'], LINES],
      ['a refused word must leave off in force', ['off', 'online'], 0],
    ] as const) {
      const [mark, fd, start] = [newMark(), openLog(worker), performance.now()];
      const [, , , , , shown] = await mem.under({}, [
        mem.trySet(TUNABLE, 'on'),
        fd,
        machine.batch(words.map((word) => mem.trySet(TUNABLE, word))),
        writeLines(worker, fd, lineOf(mark, LEVELS.debug), LINES),
        worker.call('close', fd),
        mem.get(TUNABLE),
      ]);
      const isOneBurst = expected !== BURST.lines || performance.now() - start < BURST.milliseconds;
      const logged = (await machine.kernelLog()).split(mark).length - 1;
      const settings = describe({ [TUNABLE]: words.join(', then ') });
      if (!isOneBurst) check.skip(name, 'could not measure: the lines took longer than the window of the limit');
      else
        check.equal(name, `${shown}: ${logged} lines`, `${words[0]}: ${expected} lines`, { settings, written: LINES });
    }
    await verifier(check, mem)({}, [
      mem.trySet(TUNABLE, 'off'),
      answers('off must refuse to open the device', 'EPERM', openLog(worker)),
    ]);
  },
});
