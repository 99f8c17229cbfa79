import { EXIT } from '../base/errors.ts';
import { explain } from '../reference/explain.ts';
import { loadTestcases } from './testcases.ts';

export async function showExplanation(name: string, folders: string[]): Promise<number> {
  process.stdout.write(explain(name, [...(await loadTestcases(folders)).values()]));
  return EXIT.ok;
}
