// Faults of released kernels, each confirmed in the kernel's source. docs/findings.md has the rules of this list.
import type { Finding } from '../types.ts';
import { commit } from './commit.ts';
import { filesAndIpc } from './files-and-ipc.ts';
import { handlers } from './handlers.ts';
import { hugeSharedMemory } from './huge-shared-memory.ts';
import { hugetlb } from './hugetlb.ts';
import { keys } from './keys.ts';
import { memoryCgroup } from './memory-cgroup.ts';
import { merging } from './merging.ts';
import { netBehaviour } from './net-behaviour.ts';
import { netHandlers } from './net-handlers.ts';
import { terminals } from './terminals.ts';
import { vm } from './vm.ts';
import { writeback } from './writeback.ts';

export const findings: readonly Finding[] = [
  commit,
  filesAndIpc,
  handlers,
  hugeSharedMemory,
  hugetlb,
  keys,
  memoryCgroup,
  merging,
  netBehaviour,
  netHandlers,
  terminals,
  vm,
  writeback,
].flat();
