import { defineTest, type Details, type Step, text } from '../../lib/index.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { describe, type Values } from '../support/trials.ts';
import { COREDUMP_FILTER } from './support/crash.ts';
import { type Crash, receivers } from './support/receiver.ts';

const PATTERN = 'kernel.core_pattern';
/** The program, and the two arguments that make it a receiver. */
const OWN_WORDS = 3;

/** A crash, with its program's arguments and some of that program's files in /proc. */
type Started = Crash & Record<'status' | 'limits' | 'pidfd', string> & { words: string[]; details: Details };

export default defineTest({
  name: 'core_pattern_pipe',
  doc: `A kernel.core_pattern that starts with \`|\` runs a program as root, with the core on its standard input.

    The pattern is split into arguments before its specifiers are filled in, and kernel.core_uses_pid adds nothing.
    RLIMIT_CORE does not bind a pipe, except that 1 turns it off. See core(5).`,
  needs: {
    tunables: [PATTERN, 'kernel.core_uses_pid', 'kernel.core_pipe_limit', 'fs.suid_dumpable'],
    files: [COREDUMP_FILTER],
    kernel: '5.3',
    vm: true,
  },
  covers: [PATTERN, 'fs.suid_dumpable'],

  async run(context) {
    const { mem, machine, check } = context;
    await requirePrivileges(machine, 'CAP_SETUID');
    const programs = await receivers(context);
    const { worker, folder } = programs.site;

    /** Crashes a process, and gives what its program was started with. */
    async function piped(settings: Values): Promise<Started> {
      await machine.batch(Object.entries(settings).map(([name, value]) => mem.set(name, value)));
      const crash = await programs.crash();
      const about = (file: string): Step<string> =>
        machine.tryRead(`/proc/${crash.receiver}/${file}`).map(({ data }) => data.toString());
      const [line, status, limits, pidfd] = await machine.batch([
        about('cmdline'),
        about('status'),
        about('limits'),
        about('fdinfo/3'),
      ]);
      await programs.release(crash);
      const words = crash.receiver === undefined ? ['no program ran'] : line.split('\0').slice(OWN_WORDS, -1);
      return { ...crash, words, status, limits, pidfd, details: { settings: describe(settings) } };
    }
    const limitCores = (bytes: number): Step<unknown> =>
      worker.must('prlimit64', 0, 'RLIMIT_CORE', machine.longs(bytes, 1), 0);

    await machine.batch([
      mem.set('fs.suid_dumpable', 2),
      become(machine, worker, USERS.ordinary),
      worker.must('prctl', 'PR_SET_NAME', text('a b')),
    ]);
    const roots = await piped({ [PATTERN]: programs.pattern(' %d'), 'kernel.core_uses_pid': 0 });
    check.equal('fs.suid_dumpable=2 must pipe a core, with %d as 2', roots.words, ['2'], roots.details);

    await worker.must('prctl', 'PR_SET_DUMPABLE', 1);
    const { pid, words, magic, status, limits, details } = await piped({
      [PATTERN]: programs.pattern(' %p  %e\tu%u', '| '),
    });
    check.equal(
      'white space must part the arguments, but not within %e',
      words,
      [`${pid}`, 'a b', `u${USERS.ordinary}`],
      details,
    );
    check.equal('the program must read an ELF dump', magic, '\x7fELF', details);
    check.equal('the program must run as root', /^Uid:\s+(.*)/m.exec(status)?.[1], '0\t0\t0\t0', details);
    check.equal("the program's own core must be turned off", /core file size +(\S+)/.exec(limits)?.[1], '1', details);

    await limitCores(0);
    const plain = await piped({ [PATTERN]: programs.pattern(' last'), 'kernel.core_uses_pid': 1 });
    check.equal('an RLIMIT_CORE of 0 must not stop a pipe', plain.magic, '\x7fELF', plain.details);
    check.equal('kernel.core_uses_pid must append nothing to a pipe', plain.words, ['last'], plain.details);

    if (machine.atLeast('6.16')) {
      const held = await piped({ [PATTERN]: programs.pattern(' %F'), 'kernel.core_pipe_limit': 1 });
      const found = [...held.words, /^Pid:\s(.*)/m.exec(held.pidfd)?.[1]];
      check.equal('%F must be descriptor 3, a pidfd of the process', found, ['3', `${held.pid}`], held.details);
    }

    await limitCores(1);
    const off = await piped({ [PATTERN]: programs.pattern() });
    check.equal('an RLIMIT_CORE of 1 must turn the pipe off', off.words, ['no program ran'], off.details);
    check.equal('a pipe must leave no file', await machine.list(folder), []);
  },
});
