// Faults of released kernels, each confirmed in the kernel's source. docs/findings.md has the rules of this list.
import type { Finding } from '../types.ts';
import { filesAndIpc } from './files-and-ipc.ts';
import { handlers } from './handlers.ts';
import { keys } from './keys.ts';
import { merging } from './merging.ts';
import { netHandlers } from './net-handlers.ts';
import { terminals } from './terminals.ts';
import { writeback } from './writeback.ts';

export const findings: readonly Finding[] = [
  filesAndIpc,
  handlers,
  keys,
  merging,
  netHandlers,
  terminals,
  writeback,
].flat();
