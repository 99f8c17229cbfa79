// Faults of kernel samepage merging.
import type { Finding } from '../types.ts';

export const merging: Finding[] = [
  {
    name: 'ksm-advisor-max-cpu-wraps',
    fault: 'mm.ksm.advisor_max_cpu takes a number of 2^32 or more, and keeps its low 32 bits.',
    checks: { tunable_contract: ['mm.ksm.advisor_max_cpu must refuse a number too large for its unsigned int'] },
    seen: ['6.12', '7.3'],
    cause: '`advisor_max_cpu_store` in mm/ksm.c parses an unsigned long, and stores it unchecked in an unsigned int.',
    reproducer: ['echo 4294967297 >/sys/kernel/mm/ksm/advisor_max_cpu', 'cat /sys/kernel/mm/ksm/advisor_max_cpu'],
    prints: '1',
  },
];
