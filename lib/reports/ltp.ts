// One test's results as an LTP program prints them.
import type { Listener, Verdict } from '../base/events.ts';
import { LTP_SUMMARY, LTP_WORDS } from '../base/ltp.ts';
import { excusedCounts } from './describe.ts';
import { linesOf, oneLine } from './text.ts';

/** `finish` gets the counts of the Summary, which include trouble outside the test itself. */
export function ltpReporter(
  name: string,
  write: (text: string) => void,
  finish: (counts: Record<Verdict, number>) => void,
): Listener {
  const counts = { pass: 0, fail: 0, broken: 0, skip: 0, warn: 0 };
  const say = (word: string, text: string): void => write(`${name} 1 ${word}: ${oneLine(text)}\n`);
  const inform = (text: string): void => linesOf(text).forEach((line) => say('TINFO', line));
  const breakOff = (text: string): void => {
    counts.broken++;
    say(LTP_WORDS.broken, text);
  };

  return (event) => {
    if (event.type === 'output') inform(Buffer.from(event.bytes).toString());
    if (event.type === 'notice') (event.level === 'error' ? breakOff : inform)(event.text);
    if (event.type === 'result') {
      for (const { verdict, name: promise, reason, details = {}, known } of event.checks) {
        if (known) say(LTP_WORDS.skip, `${promise}: known failure`);
        else say(LTP_WORDS[verdict], reason ? `${promise}: ${reason}` : promise);
        if (verdict !== 'pass') for (const [label, value] of Object.entries(details)) inform(`  ${label}: ${value}`);
      }
      const own = excusedCounts(event);
      for (const verdict of Object.keys(counts) as Verdict[]) counts[verdict] += own[verdict];
      if (event.status === 'not-run' && counts.broken === 0) breakOff(`not run: ${event.reason}`);
    }
    if (event.type === 'end') {
      const rows = Object.entries(LTP_SUMMARY).map(
        ([verdict, label]) => `${label.padEnd(8)} ${counts[verdict as Verdict]}\n`,
      );
      write(`\nSummary:\n${rows.join('')}`);
      finish(counts);
    }
  };
}
