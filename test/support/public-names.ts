// All that a program written against a checkout can name, a line for each.
import path from 'node:path';
import { execa } from 'execa';
import { readExports } from '../../scripts/docs/exports.ts';
import { PLAIN_NODE } from './cli.ts';

export async function publicNames(root: string): Promise<string[]> {
  const cli = async (...args: string[]): Promise<string> =>
    (await execa(process.execPath, [path.join(root, 'bin/tunecheck.js'), ...args], { env: PLAIN_NODE })).stdout;
  const all = (text: string, pattern: RegExp): string[] => [...text.matchAll(pattern)].map(([, name]) => name!);

  const names = readExports(root, 'lib/index.ts').flatMap((item) =>
    [item, ...item.members].map(({ name }) => `export ${name}`),
  );
  for (const command of all(await cli('--help'), /^ {2}tunecheck (\w+)/gm)) {
    const flags = all(await cli(command, '--help'), /(?<=^ +(?:-\w, )?)(--?[a-z][\w-]*)/gm);
    names.push(...flags.map((flag) => `flag ${command} ${flag}`));
  }
  for (const suite of ['mm', 'overcommit', 'vm', 'pressure', 'sysctl', 'all'])
    names.push(...all(await cli('run', suite, '--dry-run'), /^(.+)/gm).map((line) => `line ${suite} ${line}`));
  return names;
}
