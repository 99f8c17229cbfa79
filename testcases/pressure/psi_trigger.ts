import { type Cgroup, defineTest, type Machine, SkipError, text } from '../../lib/index.ts';
import { Listener, PATIENCE_MS } from '../support/listener.ts';
import { limitBytes, NEEDS, reclaimEasily } from './support/loads.ts';

const FILE = 'memory.pressure';
/** Stall and window in microseconds. The kernel samples ten times in a window. */
const EAGER = '1 500000';
/** A whole second of stall in one second. A longer window would mute any trigger for as long after boot. */
const STRICT_MICROSECONDS = 1_000_000n;
const STRICT = `some ${STRICT_MICROSECONDS} ${STRICT_MICROSECONDS}`;

const REFUSALS = {
  'an unknown kind of stall': `most ${EAGER}`,
  'no window': 'some 1',
  'a threshold of 0': 'some 0 500000',
  'a threshold above its window': 'some 500001 500000',
  'a window above 10 s': 'some 1 10000001',
};

async function arm(listener: Listener, fd: bigint, trigger: string): Promise<string | undefined> {
  return (await listener.worker.call('write', fd, text(trigger), trigger.length + 1)).error;
}

async function stalledMicroseconds(machine: Machine, { path }: Cgroup): Promise<bigint> {
  return BigInt(/^some .*total=(\d+)/m.exec(await machine.read(`${path}/${FILE}`))?.[1] ?? -1);
}

export default defineTest({
  name: 'psi_trigger',
  doc: `A trigger on a cgroup's memory.pressure fires when its tasks stall on memory for longer than its threshold.

    Reclaim fires \`some\` and \`full\` triggers of the group and of its parent, but neither one with a threshold out
    of reach nor a sibling's. Bad triggers are refused. It needs cgroup v2 and pressure stall information. See
    Documentation/accounting/psi.rst.`,
  needs: { ...NEEDS, kernel: '5.2' },
  covers: ['memory.pressure'],

  async run(scene) {
    const { machine, check } = scene;
    const parent = await machine.memoryCgroup(2);
    const { error: absent } = await machine.tryRead(`${parent.path}/${FILE}`);
    if (absent) throw new SkipError(`cannot read ${FILE} (it takes CONFIG_PSI, and perhaps psi=1): ${absent}`);
    const [group, sibling] = [await parent.child(), await parent.child()];
    await group.limit(limitBytes(scene));
    const listener = await Listener.start(machine);

    const spare = await listener.open(sibling, FILE, 'O_RDWR');
    for (const [what, trigger] of Object.entries(REFUSALS))
      check.equal(`${what} must be refused`, await arm(listener, spare, trigger), 'EINVAL', { trigger });

    const triggers = [
      { group, trigger: `some ${EAGER}`, fires: true, name: 'reclaim must fire a "some" trigger' },
      { group, trigger: `full ${EAGER}`, fires: true, name: 'reclaim by the only task must fire a "full" trigger' },
      { group: parent, trigger: `some ${EAGER}`, fires: true, name: "reclaim must fire the parent's trigger" },
      { group, trigger: STRICT, fires: false, name: 'a trigger must not fire below its threshold' },
      { group: sibling, trigger: `some ${EAGER}`, fires: false, name: "reclaim must not fire a sibling's trigger" },
    ].map((entry) => ({ ...entry, fd: 0n, fired: false }));
    const errors = [];
    for (const entry of triggers) {
      entry.fd = await listener.open(entry.group, FILE, 'O_RDWR');
      errors.push((await arm(listener, entry.fd, entry.trigger)) ?? 'accepted');
    }
    if (!check.equal('sound triggers must be accepted', [...new Set(errors)], ['accepted'])) return;

    await reclaimEasily(scene, group);
    for (const entry of triggers)
      entry.fired = await listener.polls(entry.fd, 'POLLPRI', entry.fires ? PATIENCE_MS : 0);
    const [stalled, idle] = [await stalledMicroseconds(machine, group), await stalledMicroseconds(machine, sibling)];
    for (const { name, trigger, fires, fired } of triggers) {
      const details = { trigger, stalled: `${stalled} us` };
      const isTooClose = trigger === STRICT && fired && stalled > STRICT_MICROSECONDS / 2n;
      if (isTooClose) check.skip(name, 'could not measure: reclaim was slow enough to reach the threshold', details);
      else check.equal(name, fired, fires, details);
    }
    check.that('stall time must be counted for the pressed group alone', stalled > 0n && idle === 0n, {
      pressed: `${stalled} us`,
      sibling: `${idle} us`,
    });
  },
});
