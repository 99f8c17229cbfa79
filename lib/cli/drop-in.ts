// A testcase as an LTP executable: LTP's flags, result lines, Summary and exit mask, on the local machine.
import { quote as shellQuote } from 'shlex';
import { parseInvocation, usageOf } from '../api/options.ts';
import { messageOf, UsageError } from '../base/errors.ts';
import type { Listener, Verdict } from '../base/events.ts';
import { exitMask, LTP_BITS } from '../base/ltp.ts';
import { ltpReporter } from '../reports/ltp.ts';
import { tapReporter } from '../reports/tap.ts';
import type { RunRequest } from '../runner/request.ts';
import { headerOf, prepareRun } from '../runner/run.ts';
import { watchInterrupts } from './interrupt.ts';
import { loadTestcases } from './testcases.ts';

const OWN_FLAGS = `  --format tap        Print TAP instead of LTP's result lines.
  --allow-disruptive  Allow starving the machine's other programs, as TUNECHECK_ALLOW_DISRUPTIVE=1 does.
  --strict            Fail on the faults that released kernels are known to have, as TUNECHECK_STRICT=1 does.`;

interface OwnFlags {
  rest: string[];
  format: string;
  allowDisruptive: boolean;
  strict: boolean;
}

function takeOwnFlags(args: string[]): OwnFlags {
  const rest = args.flatMap((word) => (word.startsWith('--format=') ? word.split('=', 2) : word));
  const take = (flag: string, words: number): string[] =>
    rest.includes(flag) ? rest.splice(rest.indexOf(flag), words) : [];
  const [given, format = given ? '' : 'ltp'] = take('--format', 2);
  if (format !== 'ltp' && format !== 'tap') throw new UsageError('--format takes ltp or tap');
  const allowDisruptive = take('--allow-disruptive', 1).length > 0 || process.env.TUNECHECK_ALLOW_DISRUPTIVE === '1';
  const strict = take('--strict', 1).length > 0 || process.env.TUNECHECK_STRICT === '1';
  return { rest, format, allowDisruptive, strict };
}

async function runAlone(name: string, args: string[]): Promise<number> {
  const { rest, format, allowDisruptive, strict } = takeOwnFlags(args);
  const registry = await loadTestcases([]);
  const testcase = registry.get(name);
  if (!testcase) throw new UsageError('there is no such testcase');
  const invocation = parseInvocation(testcase, rest);
  if (invocation.help) {
    console.log(`${usageOf(testcase)}\n${OWN_FLAGS}`);
    return 0;
  }

  const command = [name, ...rest].map((word) => shellQuote(word)).join(' ');
  const request: RunRequest = {
    ...{ command, targets: ['local'], allowDisruptive, strict, repeat: 1, failFast: false },
    ...{ suites: [], kernels: [], only: [], skip: [], testcases: [] },
  };
  const line = { name, tag: name, suite: 'command', command, position: 0, invocation };
  const plan = { lines: [line], warnings: [], registry };
  const write = (text: string): void => void process.stdout.write(text);
  let counts: Record<Verdict, number> | undefined;
  const lines = ltpReporter(name, format === 'ltp' ? write : () => {}, (final) => (counts = final));
  const tap = tapReporter(format === 'tap' ? write : () => {});
  const emit: Listener = (event) => [lines, tap].forEach((listener) => listener(event));

  const interrupt = new AbortController();
  emit(headerOf(request, plan));
  const start = await prepareRun({ request, plan, emit, interrupt: interrupt.signal });
  watchInterrupts(interrupt, (text) => emit({ type: 'notice', level: 'info', text }));
  await start();
  return exitMask(counts!);
}

export async function main([name = '', ...args]: string[]): Promise<number> {
  try {
    return await runAlone(name, args);
  } catch (error) {
    process.stderr.write(`${name} 1 TBROK: ${messageOf(error).replace(`${name}: `, '')}\n`);
    return LTP_BITS.broken;
  }
}
