// Guests that share a machine's lines finish them in any order. A stream shows them in the order of the plan.
import type { ResultEvent } from '../base/events.ts';
import type { Run } from './run.ts';

/** Gives a function that, once `run` has a new result of a machine, returns those that no earlier one keeps waiting. */
export function resultsInOrder(run: Run): (machine: string) => ResultEvent[] {
  const shown = new Map<string, number>();
  return (machine) => {
    const { tests, repeat } = run.header;
    const due = [];
    for (let next = shown.get(machine) ?? 0; next < tests.length * repeat; shown.set(machine, ++next)) {
      const result = run.resultOf({
        machine,
        test: tests[next % tests.length]!.name,
        round: Math.floor(next / tests.length) + 1,
      });
      if (!result) break;
      due.push(result);
    }
    return due;
  };
}
