// Turns an outside command's result lines and exit status into checks, as LTP defines them.
import { StringDecoder } from 'node:string_decoder';
import { stripVTControlCharacters } from 'node:util';
import type { Verdict } from '../base/events.ts';
import { LTP_BITS, LTP_WORDS } from '../base/ltp.ts';
import type { Ending } from '../machine/process.ts';
import type { Tally } from './tally.ts';

const LONGEST_LINE = 1000;
const VERDICTS = new Map(Object.entries(LTP_WORDS).map(([verdict, word]) => [word as string, verdict as Verdict]));

/** `file.c:12: TPASS: text`, `name 1 TPASS: text` and `name  1  TPASS  :  text`. Not a mere mention of TFAIL. */
const RESULT = /^(?:.*?\S:\d+:|\s*\S+\s+\d+)\s+(T(?:PASS|FAIL|BROK|CONF|WARN|INFO|DEBUG))\s*:\s*(.*)/;

export class LtpOutput {
  readonly #tally: Tally;
  readonly #decoder = new StringDecoder();
  #partial = '';

  constructor(tally: Tally) {
    this.#tally = tally;
  }

  take(bytes: Buffer): void {
    const text = this.#partial + this.#decoder.write(bytes);
    const end = text.lastIndexOf('\n') + 1;
    this.#partial = text.slice(end, end + LONGEST_LINE);
    if (/T(PASS|FAIL|BROK|CONF|WARN)/.test(text))
      text
        .slice(0, end)
        .split('\n')
        .forEach((line) => this.#takeLine(line));
  }

  /** Adds what the exit status says beyond the result lines. Neither can hide a failure that the other shows. */
  finish({ signal, exitCode = 0 }: Ending): void {
    const tally = this.#tally;
    this.#takeLine(this.#partial);
    if (signal) return tally.conclude('broken', `killed by ${signal}`);
    tally.exitCode = exitCode;
    const status = `exit status ${exitCode}`;
    if (exitCode === 126 || exitCode === 127) {
      const cause = exitCode === 127 ? 'the command was not found' : 'the command cannot be executed';
      return tally.conclude('broken', `${cause} (${status})`, { output: tally.log.trimEnd().split('\n').at(-1)! });
    }
    if (exitCode > 128 && exitCode <= 128 + 64)
      return tally.conclude('broken', `${status}: killed by signal ${exitCode - 128}`);
    if (exitCode & ~(LTP_BITS.fail | LTP_BITS.broken | LTP_BITS.warn | LTP_BITS.skip))
      return tally.conclude('fail', status);

    for (const verdict of ['fail', 'broken', 'warn'] as const) {
      if (exitCode & LTP_BITS[verdict] && tally.counts[verdict] === 0) tally.conclude(verdict, status);
    }
    if (exitCode & LTP_BITS.skip && tally.counts.skip === 0)
      tally.add({ verdict: 'skip', name: 'the test', reason: status });
    if (tally.isEmpty) tally.conclude('pass', status);
  }

  #takeLine(line: string): void {
    const [, word = '', text] = RESULT.exec(stripVTControlCharacters(line.slice(0, LONGEST_LINE))) ?? [];
    const verdict = VERDICTS.get(word);
    const name = text?.trim() || word;
    if (verdict) this.#tally.add(verdict === 'skip' ? { verdict, name, reason: name } : { verdict, name });
  }
}
