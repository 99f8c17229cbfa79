// The one place where the library meets the shipped testcases.
import { shippedTestcases } from '../../testcases/index.ts';
import { type Registry, registryOf } from '../runner/testcases.ts';

export function loadTestcases(folders: readonly string[]): Promise<Registry> {
  return registryOf(shippedTestcases, folders);
}
