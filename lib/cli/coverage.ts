import { EXIT } from '../base/errors.ts';
import type { Helper } from '../machine/helper.ts';
import { listTunables } from '../catalogue/access.ts';
import { coverage, type Survey } from '../reference/coverage.ts';
import { readKernelDocs } from '../reference/kernel-docs.ts';
import { loadTestcases } from './testcases.ts';
import type { MachineOptions } from '../targets/options.ts';
import { withSession } from './session.ts';

interface CoverageFlags extends MachineOptions {
  'kernel-docs'?: string;
  testcases?: string[];
}

async function survey(machine: Helper): Promise<Survey> {
  const folders = (await machine.list('/proc/sys'))
    .filter((name) => name.endsWith('/'))
    .map((name) => name.slice(0, -1));
  return { files: await listTunables(machine, folders), inVm: machine.disposable };
}

export async function showCoverage(flags: CoverageFlags): Promise<number> {
  const { 'kernel-docs': docsDir, testcases: folders = [], ...options } = flags;
  // Bad input is found before anything boots.
  const docs = docsDir === undefined ? undefined : readKernelDocs(docsDir);
  const testcases = [...(await loadTestcases(folders)).values()];
  const found = await withSession(options, ({ helper }) => survey(helper));
  process.stdout.write(coverage(found, testcases, docs));
  return EXIT.ok;
}
