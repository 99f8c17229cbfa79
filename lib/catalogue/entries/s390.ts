// The tunables that only s390x has. They are known and put back, but never tried.
import { flag, group, integer, list, setting, status, ulong } from '../define.ts';

const kernel = group('kernel', { config: ['S390'] })({
  spin_retry: setting(integer, 'How often a CPU tries a lock before it gives way to the one that holds it.'),
  userprocess_debug: setting(
    integer,
    'debug.exception-trace: whether a signal that a program does not handle is logged.',
  ),
});

const vm = group('vm', { config: ['S390'] })({
  allocate_pgste: setting(flag, 'Whether new programs get the larger page tables that running a KVM guest takes.'),
  cmm_pages: status(ulong, 'The pages that are handed back to the hypervisor. It follows a write in the background.'),
  cmm_timed_pages: status(ulong, 'The pages that are handed back for a while. A write adds to them.'),
  cmm_timeout: setting(list, 'How many of those pages return, and every how many seconds.'),
});

export const s390 = [kernel, vm].flat();
