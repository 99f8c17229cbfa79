import { defineTest, SkipError } from '../../lib/index.ts';
import { flushedConsole, KMSG, LEVELS, lineOf, newMark, requireWritableLog, whyNoConsole } from './support/kmsg.ts';

const [DELAY, PRINT] = ['kernel.panic', 'kernel.panic_print'];
const SYSRQ = '/proc/sysrq-trigger';
const SECONDS = 1;
/** With more, what is printed for each CPU pushes the rest out of the console's last lines. */
const FEW_CPUS = 4;

/** What a bit of kernel.panic_print adds, and whether this run sets it. The list of tasks is too long to be kept. */
interface Extra {
  title: string;
  bit: number;
  words: RegExp;
  isSet: boolean;
}

export default defineTest({
  name: 'panic_print',
  doc: `A panic prints what kernel.panic_print asks for, and reboots after kernel.panic seconds.

    The test panics its VM once, through SysRq. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: [DELAY, PRINT, 'kernel.printk'], files: [SYSRQ], kernel: '5.2', vm: true },
  covers: [DELAY, PRINT],
  typicalSeconds: 3,

  async run({ mem, machine, check }) {
    if (machine.arch === 's390x')
      throw new SkipError('s390x ends a panic by /sys/firmware/shutdown_actions/on_panic, before it reads either');
    const obstacle = await whyNoConsole(machine);
    if (obstacle) throw new SkipError(obstacle);
    await requireWritableLog(machine);
    const unshown = newMark();
    await mem.set('kernel.printk', '1 4 1 7');
    await machine.write(KMSG, lineOf(unshown, LEVELS.debug));
    await flushedConsole(machine);

    // After a panic, an emulated POWER console slows to a few lines a second: at once if other CPUs are online.
    const isSlow = machine.arch === 'ppc64le';
    if (isSlow) {
      await machine.stayOn(machine.cpus[0]!);
      for (const cpu of machine.cpus.slice(1))
        await mem.set(`/sys/devices/system/cpu/cpu${cpu}/online`, 0, { unlisted: true });
    }

    const isSmall = machine.onlineCpus <= FEW_CPUS;
    const extras: Extra[] = [
      { title: 'the tasks', bit: 0, words: /task:\S+ +state:/, isSet: false },
      { title: 'the state of memory', bit: 1, words: /Mem-Info:/, isSet: true },
      { title: 'the timers', bit: 2, words: /Timer List Version/, isSet: isSmall && !isSlow },
      { title: 'the whole log again', bit: 5, words: new RegExp(unshown), isSet: !isSlow },
    ];
    // Not every architecture can interrupt the other CPUs for that.
    if (machine.arch === 'x86_64' && machine.atLeast('5.18'))
      extras.push({
        title: 'the stack of each CPU',
        bit: 6,
        words: /NMI backtrace for cpu/,
        isSet: isSmall && machine.onlineCpus > 1,
      });
    const mask = extras.reduce((bits, { bit, isSet }) => bits | (Number(isSet) << bit), 0);

    const console = await machine.expectPanic(() =>
      mem.under({ [PRINT]: mask, [DELAY]: SECONDS }, [machine.write(SYSRQ, 'c')]),
    );
    if (console === undefined) throw new SkipError('SysRq does not panic this kernel');
    // A replay brings back what earlier tests logged, so only what follows the last headline counts.
    const report = console.slice(console.lastIndexOf('Kernel panic'));
    const details = { settings: `${PRINT}=${mask}, ${DELAY}=${SECONDS}` };
    for (const { title, bit, words, isSet } of extras) {
      const name = `a panic must ${isSet ? '' : 'not '}print ${title} ${isSet ? 'with' : 'without'} bit ${bit}`;
      check.that(name, words.test(bit === 5 ? console : report) === isSet, { ...details, 'looked for': words.source });
    }
    const announced = /Rebooting in (-?\d+) seconds/.exec(report)?.[1];
    check.equal('a panic must announce the reboot after the set time', announced, `${SECONDS}`, details);
  },
});
