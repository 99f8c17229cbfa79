// Programs that run their arguments, and how to find the command among those.
import path from 'node:path';

/** What a wrapper runs: a program with its arguments, text for a shell, or a script on its standard input. */
export type Wrapped = { words: string[] } | { script: string } | 'input';

/** Options are listed without their dashes. One letter is a short option. */
interface Syntax {
  /** Options that take a value. */
  valued?: string;
  /** Options whose value is text for a shell. */
  script?: string;
  /** Options with which nothing is run. */
  idle?: string;
  /** What comes before the command, in order. One that does not match is taken to be left out. */
  operands?: RegExp[];
  /** The command's words are joined and handed to a shell. */
  joins?: boolean;
}

const ANY = /^/;
const SU = { valued: 'u user g group G supp-group s shell w', script: 'c command session-command', operands: [ANY] };

const WRAPPERS: Record<string, Syntax> = {
  builtin: {},
  busybox: {},
  cgexec: { valued: 'g' },
  choom: { valued: 'n adjust', idle: 'p pid' },
  chroot: { valued: 'userspec groups', operands: [ANY] },
  chrt: { valued: 'T P D sched-runtime sched-period sched-deadline', idle: 'p pid m max', operands: [/^[\d$]/] },
  command: { idle: 'v V' },
  doas: { valued: 'u', idle: 'C' },
  env: { valued: 'u unset C chdir a argv0', script: 'S split-string' },
  eval: { joins: true },
  exec: { valued: 'a' },
  fakeroot: { valued: 'l lib s i' },
  flock: { valued: 'w wait timeout E conflict-exit-code', script: 'c command', operands: [ANY] },
  ionice: { valued: 'c class n classdata', idle: 'p pid P pgid u uid' },
  ltrace: { valued: 'a e l n o p s u x output' },
  nice: { valued: 'n adjustment' },
  nohup: {},
  nsenter: { valued: 't target S setuid G setgid' },
  numactl: {
    valued: 'i interleave m membind N cpunodebind c cpubind C physcpubind p preferred P preferred-many w',
    idle: 's show H hardware',
  },
  perf: { valued: 'e event o output r repeat C cpu F freq G x', operands: [ANY] },
  prlimit: { valued: 'o output', idle: 'p pid' },
  runuser: { ...SU, operands: [] },
  script: { script: 'c command', operands: [ANY] },
  setarch: { operands: [/^(\$|linux\d|uname|x86|i\d86|aarch|arm|ppc|s390|riscv)/] },
  setpriv: { valued: 'reuid regid ruid rgid euid egid groups inh-caps ambient-caps bounding-set securebits pdeathsig' },
  setsid: {},
  stdbuf: { valued: 'i input o output e error' },
  strace: { valued: 'a b e E I o O p P s S u U X output' },
  su: SU,
  sudo: {
    valued: 'u user g group C close-from D chdir p prompt R chroot r role t type T command-timeout U other-user',
    idle: 'l list e edit',
  },
  'systemd-run': { valued: 'u unit p property E setenv M machine slice uid gid nice description working-directory' },
  taskset: { idle: 'p pid', operands: [ANY] },
  time: { valued: 'f format o output' },
  timeout: { valued: 's signal k kill-after', operands: [ANY] },
  unshare: { valued: 'R root w wd S setuid G setgid propagation setgroups map-user map-group' },
  valgrind: {},
  watch: { valued: 'n interval', joins: true },
  xargs: { valued: 'a arg-file d delimiter E I L n max-args P max-procs s max-chars' },
};

const SHELL = /^(a|ba|da|k|mk|z)?sh$/;

function lists(options: string | undefined, name: string): boolean {
  return options?.split(' ').includes(name) ?? false;
}

/** The option in a word that matters, with the value that is attached to it. Short options may be run together. */
function optionIn(word: string, { valued, script, idle }: Syntax): { name: string; attached?: string } {
  const [, long, attached] = /^--([^=]*)(?:=(.*))?/s.exec(word) ?? [];
  if (long !== undefined) return { name: long, attached };
  const at = word.split('').findIndex((letter) => [valued, script, idle].some((options) => lists(options, letter)));
  return { name: word[at] ?? '', attached: word.slice(at + 1) || undefined };
}

function afterOptions(args: string[], syntax: Syntax): Wrapped[] {
  const operands = [...(syntax.operands ?? [])];
  for (let at = 0; at < args.length; at++) {
    const word = args[at]!;
    if (word.startsWith('-')) {
      const { name, attached } = optionIn(word, syntax);
      if (lists(syntax.idle, name)) return [];
      if (lists(syntax.script, name)) return [{ script: attached ?? args[at + 1] ?? '' }];
      if (lists(syntax.valued, name) && attached === undefined) at++;
    } else if (syntax.joins) return [{ script: args.slice(at).join(' ') }];
    else if (!operands.shift()?.test(word) && !/^\w+=/.test(word)) return [{ words: args.slice(at) }];
  }
  return [];
}

/** With `-c` the first operand is the script. Without, it is a file, which only the machine can read. */
function shellScript(args: string[]): Wrapped[] {
  const at = args.findIndex((word, at) => !/^[-+]/.test(word) && !/^[-+][a-zA-Z]*[oO]$/.test(args[at - 1] ?? ''));
  if (at < 0) return ['input'];
  return args.slice(0, at).some((word) => /^-[a-zA-Z]*c/.test(word)) ? [{ script: args[at]! }] : [];
}

/** Nothing for a program that is not known to run its arguments. */
export function wrappedBy(program: string, args: string[]): Wrapped[] {
  const name = program.startsWith('/') ? path.posix.basename(program) : program;
  if (SHELL.test(name)) return shellScript(args);
  if (name === 'trap')
    return args
      .slice(args[0] === '--' ? 1 : 0, -1)
      .slice(0, 1)
      .map((script) => ({ script }));
  if (name === 'find')
    return args.flatMap((word, at) => (/^-(exec|ok)(dir)?$/.test(word) ? [{ words: args.slice(at + 1) }] : []));
  return Object.hasOwn(WRAPPERS, name) ? afterOptions(args, WRAPPERS[name]!) : [];
}
