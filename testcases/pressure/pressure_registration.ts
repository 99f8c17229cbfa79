import { defineTest, output } from '../../lib/index.ts';
import { BEFORE_V2, Listener } from '../support/listener.ts';

const LEVELS = ['low', 'medium', 'critical'];
const MODES = ['', ',default', ',hierarchy', ',local'];
const CLOSED_FD = 999;

export default defineTest({
  name: 'pressure_registration',
  doc: `A listener for memory.pressure_level is accepted with each level and mode, and refused with anything else.

    The file itself can be neither read nor written. It needs the memory controller of cgroup v1. See
    Documentation/admin-guide/cgroup-v1/memory.rst.`,
  needs: { root: true, kernel: '4.13' },
  covers: ['memory.pressure_level'],
  earlyTurn: BEFORE_V2,

  async run({ machine, check }) {
    const group = await machine.memoryCgroup(1);
    const other = await group.child();
    const listener = await Listener.start(machine);
    const [events, level, foreign, plain] = await machine.batch([
      listener.eventfd(),
      listener.open(group, 'memory.pressure_level'),
      listener.open(other, 'memory.pressure_level'),
      listener.open(group, 'memory.stat'),
    ]);

    for (const request of LEVELS.flatMap((name) => MODES.map((mode) => name + mode))) {
      const { error } = await listener.register(group, `${await listener.eventfd()} ${level} ${request}`);
      check.equal(`"${request}" must be accepted`, error, undefined);
    }

    const refusals = [
      ['an unknown level', `${events} ${level} severe`, 'EINVAL'],
      ['part of a level', `${events} ${level} crit`, 'EINVAL'],
      ['a level with more after it', `${events} ${level} lower`, 'EINVAL'],
      ['no level', `${events} ${level}`, 'EINVAL'],
      ['a mode without a level', `${events} ${level} hierarchy`, 'EINVAL'],
      ['an unknown mode', `${events} ${level} low,global`, 'EINVAL'],
      ['a closed descriptor for the eventfd', `${CLOSED_FD} ${level} low`, 'EBADF'],
      ['a plain file for the eventfd', `${plain} ${level} low`, 'EINVAL'],
      ['a closed descriptor for the control file', `${events} ${CLOSED_FD} low`, 'EBADF'],
      ['a control file that has no events', `${events} ${plain} low`, 'EINVAL'],
      ["another group's control file", `${events} ${foreign} low`, 'EINVAL'],
    ] as const;
    for (const [what, line, errno] of refusals) {
      const { error } = await listener.register(group, line);
      check.equal(`${what} must be refused`, error, errno, { written: line });
    }

    const [read, written] = await machine.batch([
      listener.worker.call('read', level, output(64), 64),
      machine.tryWrite(`${group.path}/memory.pressure_level`, 'low'),
    ]);
    check.that('memory.pressure_level must not be read or written', !!read.error && !!written.error, {
      read: read.error ?? 'succeeded',
      write: written.error ?? 'succeeded',
    });
  },
});
