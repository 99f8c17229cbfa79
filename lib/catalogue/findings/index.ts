// Faults of released kernels, each confirmed in the kernel's source. docs/findings.md has the rules of this list.
import type { Finding } from '../types.ts';
import { handlers } from './handlers.ts';
import { merging } from './merging.ts';
import { netHandlers } from './net-handlers.ts';
import { writeback } from './writeback.ts';

export const findings: readonly Finding[] = [handlers, merging, netHandlers, writeback].flat();
