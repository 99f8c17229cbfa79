// The signals that LAVA's dispatcher looks for in the output of a test shell.
import { evidenceOf, remarkOn } from '../describe.ts';
import { type Outcome, outcomeOf, type Run } from '../run.ts';
import { indent, joinLines } from '../text.ts';
import { casesOf, namer, pathNamer } from './cases.ts';

const RESULTS: Record<Outcome, string> = {
  pass: 'pass',
  warn: 'pass',
  fail: 'fail',
  broken: 'fail',
  known: 'skip',
  skip: 'skip',
  'not-run': 'fail',
};

const signal = (words: string): string => `<LAVA_SIGNAL_${words}>`;

/** The dispatcher takes its markers from anywhere in a line. */
const defused = (line: string): string => line.replaceAll('<LAVA_', '< LAVA_');

export function* renderLava(run: Run): Generator<string> {
  const cases = casesOf(run);
  const pathOf = pathNamer(run, cases);
  // A case's name alone must tell it from all others of the job, whatever its set.
  const places = cases.map(pathOf).map(({ folders, name }) => ({
    set: folders.join('/'),
    id: [...folders.slice(0, -1), ...name].join('/'),
  }));
  const setName = namer(
    places.map(({ set }) => set),
    /\//g,
  );
  const caseName = namer(
    places.map(({ id }) => id),
    /\//g,
  );

  for (const [index, { result }] of cases.entries()) {
    const { set, id } = places[index]!;
    const name = caseName(id);
    const outcome = outcomeOf(result);
    const said = outcome === 'pass' ? [] : [remarkOn(result), ...evidenceOf(result)].filter(Boolean).map(defused);
    yield joinLines([
      ...(set === places[index - 1]?.set ? [] : [signal(`TESTSET START ${setName(set)}`)]),
      ...(said.length > 0 ? [signal(`STARTTC ${name}`), ...indent(said), signal(`ENDTC ${name}`)] : []),
      signal(`TESTCASE TEST_CASE_ID=${name} RESULT=${RESULTS[outcome]}`),
      ...(set === places[index + 1]?.set ? [] : [signal('TESTSET STOP')]),
    ]);
  }
}
