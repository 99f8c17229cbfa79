// Whether the machine followed a plan, and the words for one that did not.
import { type Finding, type Observation, weigh } from '../evidence.ts';
import type { Move } from './plan.ts';
import type { Sighting } from './stage.ts';

const follows = ({ pages }: Move, seen: Sighting): boolean => seen.pages === pages && !seen.surprise;

/**
 * Others move Committed_AS too, but hardly by just what makes a wrong move look right. So a move is settled by one
 * trial that follows the model, and a plan is wrong only if its whole course recurs.
 */
export async function judge(
  moves: readonly Move[],
  perform: () => Promise<Sighting[]>,
  isAlone: boolean,
): Promise<{ finding: Finding; course: Sighting[] }> {
  const unsettled = new Set(moves.keys());
  const observations: Observation[] = [];
  for (;;) {
    const course = await perform();
    for (const at of unsettled) if (follows(moves[at]!, course[at]!)) unsettled.delete(at);
    observations.push({ seen: JSON.stringify(course), right: unsettled.size === 0, disturbed: false });
    const finding = weigh(observations, isAlone);
    if (finding) return { finding, course };
  }
}

const signed = (pages: number): string => (pages > 0 ? `+${pages}` : `${pages}`);

/** A line for each move, with the change of Committed_AS in pages. */
export function narrate(moves: readonly Move[], course: readonly Sighting[]): string {
  const lines = moves.map((move, at) => {
    const { pages, surprise } = course[at]!;
    const change = `${signed(pages)} pages${pages === move.pages ? '' : `, but the model says ${signed(move.pages)}`}`;
    return `${at + 1}. ${move.text}: ${change}${surprise ? `; ${surprise}` : ''}`;
  });
  return lines.join('\n');
}
