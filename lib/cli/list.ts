import { summaryOf } from '../api/define.ts';
import { EXIT } from '../base/errors.ts';
import { printable } from '../reports/text.ts';
import { findSuites, SHIPPED_SUITES, shippedSuite, type Suite } from '../runner/suites.ts';
import { loadTestcases } from './testcases.ts';

function table(rows: [string, string][], indent = ''): string {
  const width = rows.reduce((widest, [name]) => Math.max(widest, name.length), 0);
  return rows.map(([name, text]) => printable(`${indent}${name.padEnd(width)}  ${text}`)).join('\n');
}

/** The suites and testcases, or the lines of some suites, and then the mistakes that `run` would refuse them for. */
export async function list(suites: string[], folders: string[]): Promise<number> {
  const own: Suite[] = [];
  for (const name of suites) {
    const found = await findSuites(name);
    if (name !== 'all' && !SHIPPED_SUITES.includes(name)) own.push(...found);
    console.log(table(found.flatMap((suite) => suite.lines).map(({ tag, command }) => [tag, command])));
  }
  if (own.length > 0) (await import('../runner/plan.ts')).linesOf(own, await loadTestcases(folders));
  if (suites.length > 0) return EXIT.ok;

  const testcases = [...(await loadTestcases(folders)).values()];
  const sizes = SHIPPED_SUITES.map((name): [string, string] => [name, `${shippedSuite(name).lines.length} lines`]);
  console.log(
    `Suites (\`tunecheck list SUITE\` shows the lines):\n${table([...sizes, ['all', 'each of those lines once']], '  ')}`,
  );
  console.log(`\nTestcases (\`tunecheck explain NAME\` tells more):`);
  console.log(
    table(
      testcases.map((testcase) => [testcase.name, summaryOf(testcase)]),
      '  ',
    ),
  );
  return EXIT.ok;
}
