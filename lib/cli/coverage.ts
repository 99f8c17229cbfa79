import { EXIT } from '../base/errors.ts';
import { surveyTunables } from '../catalogue/survey.ts';
import { coverage } from '../reference/coverage.ts';
import { readKernelDocs } from '../reference/kernel-docs.ts';
import type { MachineOptions } from '../targets/options.ts';
import { withSession } from './session.ts';
import { loadTestcases } from './testcases.ts';

interface CoverageFlags extends MachineOptions {
  'kernel-docs'?: string;
  testcases?: string[];
}

export async function showCoverage(flags: CoverageFlags): Promise<number> {
  const { 'kernel-docs': docsDir, testcases: folders = [], ...options } = flags;
  // Bad input is found before anything boots.
  const docs = docsDir === undefined ? undefined : readKernelDocs(docsDir);
  const testcases = [...(await loadTestcases(folders)).values()];
  const found = await withSession(options, async ({ helper }) => ({
    files: await surveyTunables(helper),
    inVm: helper.disposable,
    release: helper.release,
  }));
  process.stdout.write(coverage(found, testcases, docs));
  return EXIT.ok;
}
