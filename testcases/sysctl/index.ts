import type { Testcase } from '../../lib/index.ts';
import corePattern from './core_pattern.ts';
import coreUsesPid from './core_uses_pid.ts';
import suidDumpable from './suid_dumpable.ts';
import fileMax from './file-max.ts';
import nrOpen from './nr_open.ts';
import pipeMaxSize from './pipe-max-size.ts';
import pipeUserPages from './pipe-user-pages.ts';
import msgmax from './msgmax.ts';
import msgmnb from './msgmnb.ts';
import msgmni from './msgmni.ts';
import sem from './kernel_sem.ts';
import shmRmidForced from './shm_rmid_forced.ts';
import shmall from './shmall.ts';
import shmmax from './shmmax.ts';
import shmmni from './shmmni.ts';
import protectedFifos from './protected_fifos.ts';
import protectedHardlinks from './protected_hardlinks.ts';
import protectedRegular from './protected_regular.ts';
import protectedSymlinks from './protected_symlinks.ts';
import domainname from './kernel_domainname.ts';
import hostname from './kernel_hostname.ts';
import sysctlWritesStrict from './sysctl_writes_strict.ts';
import pidMax from './pid_max.ts';
import randomizeVaSpace from './randomize_va_space.ts';
import threadsMax from './threads-max.ts';
import dmesgRestrict from './dmesg_restrict.ts';
import kptrRestrict from './kptr_restrict.ts';
import maxNamespaces from './max_namespaces.ts';
import overflowIds from './overflow_ids.ts';

export const sysctl: Testcase[] = [
  msgmax,
  msgmnb,
  msgmni,
  sem,
  shmRmidForced,
  shmall,
  shmmax,
  shmmni,
  pidMax,
  randomizeVaSpace,
  threadsMax,
  dmesgRestrict,
  kptrRestrict,
  corePattern,
  coreUsesPid,
  suidDumpable,
  domainname,
  hostname,
  sysctlWritesStrict,
  fileMax,
  nrOpen,
  pipeMaxSize,
  pipeUserPages,
  protectedFifos,
  protectedHardlinks,
  protectedRegular,
  protectedSymlinks,
  maxNamespaces,
  overflowIds,
];
