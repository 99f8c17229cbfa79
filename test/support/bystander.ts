// Runs bystander.c on a machine behind ssh, while something else is done to that machine.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import tmp from 'tmp';
import { toolchain } from '../../lib/targets/toolchain.ts';
import { until } from './cli.ts';

/** Kinds of request that the bystander was granted at its start, with how often it was refused them later. */
export type Refusals = Record<string, { asked: number; refused: number }>;

/** `ssh` is the command up to the destination. Gives a way to end the bystander and to hear what it met. */
export async function startBystander([ssh, ...login]: string[]): Promise<() => Promise<Refusals>> {
  const { compiler, flags } = toolchain((await execa(ssh!, [...login, 'uname -m'])).stdout);
  const binary = tmp.tmpNameSync();
  const source = path.join(import.meta.dirname, 'bystander.c');
  await execa(compiler, [
    ...flags.filter((flag) => !flag.endsWith('helper_entry')),
    '-Wall',
    '-Wextra',
    '-Werror',
    '-o',
    binary,
    source,
  ]);
  const upload = 'file=$(mktemp /var/tmp/bystander.XXXXXX) && cat >$file && chmod 755 $file && echo $file';
  const { stdout: file } = await execa(ssh!, [...login, upload], { inputFile: binary });
  fs.rmSync(binary);

  const running = execa(ssh!, [...login, `exec 4<${file} && rm ${file} && exec /proc/self/fd/4`], { reject: false });
  let said = '';
  running.stdout.on('data', (bytes: Buffer) => (said += bytes.toString()));
  await until('the bystander runs', () => said.includes('ready') || running.exitCode !== null);
  return async () => {
    running.stdin.end();
    const { stdout, failed, message } = await running;
    if (failed) throw new Error(`the bystander died: ${message}`);
    const rows = [...stdout.matchAll(/^(\w+) ([1-9]\d*) (\d+)$/gm)];
    return Object.fromEntries(
      rows.map(([, kind, asked, refused]) => [kind!, { asked: Number(asked), refused: Number(refused) }]),
    );
  };
}

export function refusedKinds(refusals: Refusals): string[] {
  return Object.keys(refusals).filter((kind) => refusals[kind]!.refused > 0);
}
