import { defineTest, SkipError, type Worker } from '../../lib/index.ts';
import { NOBODY, requirePrivileges } from '../support/privileges.ts';
import { batchBytes, marginBytes, wholePages } from './support/accounting.ts';
import { accountedBytes, exact } from './support/figures.ts';
import { type Answer, describe, observeAnswer, seriesOf, settle } from './support/judge.ts';
import { child, pieces, reserve } from './support/requests.ts';
import { openRig, type Rig, RIG_TUNABLES, runTrial, type Setup, type Trial } from './support/rig.ts';

/** What the hog finds free beside the reserves, in batches of the counter. */
const FREE_BATCHES = 8n;

interface Scene {
  /** Who tries to start a program once the hog has been refused. */
  shell: Worker;
  reserves: Pick<Setup, 'adminBytes' | 'userBytes'>;
  /** The shell kills the hog first. */
  afterKill?: boolean;
}

/** The hog takes all that it can get. Then the shell starts a program, and kills it and the hog. */
async function play(rig: Rig, { shell, afterKill }: Scene, setup: Setup & { roomBytes: bigint }): Promise<Trial> {
  const { machine, memory } = rig;
  // On the shell's CPU and in pieces below the batch, so that the counter which refused the hog stays as it is.
  const hog = await machine.worker({ uid: NOBODY });
  const pieceBytes = wholePages(batchBytes(memory, machine, 2) / 2n, machine.pageBytes) + machine.pageBytes;
  // It has the address space of a large program, so the setting and not the 3% decides its user reserve.
  const space = await reserve(hog, 64n * setup.roomBytes);
  const greed = pieces(hog, space, (2n * setup.roomBytes) / pieceBytes, pieceBytes);
  const program = child(shell, 'exec');
  const kill = machine.batch([shell.must('kill', hog.pid, 'SIGKILL'), hog.stop()]);
  const [first, last] = afterKill ? [[kill], []] : [[], [kill]];
  const ask = machine.batch([greed.ask, machine.batch(first), program.pid]).map(([, , { error }]) => !error);

  const ownBytes = await accountedBytes(machine, hog);
  const trial = await runTrial(rig, { bytes: greed.bytes, ask, release: [...program.release, ...last] }, setup);
  // The hog's own program went with it, which is no disturbance.
  const { after, idle } = trial.committed;
  return { ...trial, committed: { ...trial.committed, after: after + ownBytes, idle: idle + ownBytes } };
}

async function checkScene(rig: Rig, name: string, expected: Answer, scene: Scene): Promise<void> {
  const { adminBytes = 0n, userBytes = 0n } = scene.reserves;
  const freeBytes = FREE_BATCHES * batchBytes(rig.memory, rig.machine, 2) + (await needOf(rig));
  const setup = { adminBytes, userBytes, roomBytes: adminBytes + userBytes + freeBytes };
  const series = seriesOf(() => play(rig, scene, setup));
  const trial = await settle(rig, name, series, (trial) => observeAnswer(rig, trial, expected));
  if (!trial) return;
  rig.check.that(name, trial.granted === (expected === 'granted'), {
    expected: `fork and exec are ${expected}`,
    found: trial.granted ? 'the program started' : 'the program did not start',
    taken: `${exact(trial.committed.held - trial.committed.before)} by the hog and the program`,
    ...describe(trial),
  });
}

/** Surely enough to start a program: a copy of the shell, a new image, and the counter's margin either way. */
async function needOf({ machine, memory, worker }: Rig): Promise<bigint> {
  return 4n * (await accountedBytes(machine, worker)) + 2n * marginBytes(memory, machine);
}

export default defineTest({
  name: 'reserve_recovery',
  doc: `When a hog has taken all that mode 2 grants it, the reserves still let someone start a program and kill it.

    The user reserve serves the hog's own user, and the admin reserve serves root alone. With neither, nobody can
    start a program until the hog is dead. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: RIG_TUNABLES, files: ['/proc/self/smaps'], disruptive: true },
  covers: ['vm.admin_reserve_kbytes', 'vm.user_reserve_kbytes'],

  async run(context) {
    const rig = await openRig(context);
    const { machine, worker: root } = rig;
    const user = await machine.worker({ uid: NOBODY });
    const control = child(user, 'exec');
    const [{ error }] = await machine.batch([control.pid, ...control.release]);
    if (error) throw new SkipError(`user ${NOBODY} cannot start a program even without a hog: ${error}`);
    await requirePrivileges(rig.machine, 'CAP_SYS_ADMIN');

    const need = await needOf(rig);
    const scenes: [string, Answer, Scene][] = [
      [
        "the user reserve must let the hog's user start a program",
        'granted',
        { shell: user, reserves: { userBytes: need } },
      ],
      ['the admin reserve must let root start a program', 'granted', { shell: root, reserves: { adminBytes: need } }],
      ["the admin reserve must not serve the hog's user", 'refused', { shell: user, reserves: { adminBytes: need } }],
      ["without reserves the hog's user must be unable to start a program", 'refused', { shell: user, reserves: {} }],
      ['without reserves root must be unable to start a program', 'refused', { shell: root, reserves: {} }],
      [
        'killing the hog must let its user start a program again',
        'granted',
        { shell: user, reserves: {}, afterKill: true },
      ],
    ];
    for (const [name, expected, scene] of scenes) await checkScene(rig, name, expected, scene);
  },
});
