import { defineTest, type Machine, output, SkipError, type Step } from '../../lib/index.ts';
import { KMSG, LEVELS, lineOf, newMark, requireWritableLog } from './support/kmsg.ts';

const TUNABLE = 'kernel.printk_delay';
const DELAYS_MS = [40, 160, 640, 2560, 10_000];
const NOTICEABLE_MS = 30;
const LEAST_BOGOMIPS = 200;

/** On x86 each CPU measures its own delay loop at boot. An emulated one that had to wait its turn finds almost 0. */
async function stayOnCalibratedCpu(machine: Machine): Promise<void> {
  if (machine.arch !== 'x86_64') return;
  const rows = (await machine.read('/proc/cpuinfo')).matchAll(/^processor\s*: (\d+)[^]*?^bogomips\s*: (\S+)/gm);
  const sound = [...rows].find(
    ([, cpu, speed]) => machine.cpus.includes(Number(cpu)) && Number(speed) >= LEAST_BOGOMIPS,
  );
  if (!sound)
    throw new SkipError(`could not measure: no usable CPU's delay loop has ${LEAST_BOGOMIPS} BogoMIPS; boot again`);
  await machine.stayOn(Number(sound[1]));
}

export default defineTest({
  name: 'printk_delay',
  doc: `kernel.printk_delay holds up each kernel message.

    The kernel spins for that many milliseconds by a calibration that it made at boot, which can be far out in a guest.
    So the test raises the delay until a message is slow, and fails only if the longest has no such effect. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: [TUNABLE], vm: true },
  covers: [TUNABLE],

  async run({ mem, machine, check }) {
    await requireWritableLog(machine);
    await stayOnCalibratedCpu(machine);
    const now = (): Step<number> =>
      machine.call('clock_gettime', 'CLOCK_MONOTONIC', output(16)).map(({ data }) => {
        const [seconds, nanoseconds] = machine.readLongs(data).map(Number);
        return seconds! * 1e3 + nanoseconds! / 1e6;
      });
    const say = (): Step<void> => machine.write(KMSG, lineOf(newMark(), LEVELS.debug));
    await say(); // under emulation the first is slow of itself

    const tried = [];
    let isSlow = false;
    for (const delay of DELAYS_MS) {
      const [start, , end] = await mem.under({ [TUNABLE]: delay }, [now(), say(), now()]);
      tried.push(`${(end - start).toFixed(1)} ms at ${delay}`);
      isSlow = end - start >= NOTICEABLE_MS;
      if (isSlow) break;
    }
    check.that('a delay must hold up a message', isSlow, { 'a message took': tried.join(', ') });
  },
});
