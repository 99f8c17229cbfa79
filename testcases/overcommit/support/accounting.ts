// The kernel's overcommit arithmetic (mm/util.c, mm/mm_init.c). It counts whole pages and divides as integers.
import { max, min } from '../../support/numbers.ts';

export interface Memory {
  pageBytes: bigint;
  ramBytes: bigint;
  /** All huge page pools together. */
  hugetlbBytes: bigint;
  swapBytes: bigint;
}

export interface Cpus {
  presentCpus: number;
  onlineCpus: number;
}

export function wholePages(bytes: bigint, pageBytes: bigint): bigint {
  return (bytes / pageBytes) * pageBytes;
}

/** CommitLimit. A non-zero `kbytes` replaces the ratio. */
export function commitLimitBytes(memory: Memory, ratio: bigint, kbytes = 0n): bigint {
  const { pageBytes, ramBytes, hugetlbBytes, swapBytes } = memory;
  const pages = kbytes ? (kbytes * 1024n) / pageBytes : (((ramBytes - hugetlbBytes) / pageBytes) * ratio) / 100n;
  return pages * pageBytes + swapBytes;
}

/** How much one CPU may charge or release before it tells the shared counter. */
export function batchBytes({ pageBytes, ramBytes }: Memory, { presentCpus }: Cpus, mode: 0 | 1 | 2): bigint {
  const cpus = BigInt(presentCpus);
  const share = min(ramBytes / pageBytes / cpus / (mode === 2 ? 256n : 4n), 2n ** 31n - 1n);
  return max(32n, 2n * cpus, share) * pageBytes;
}

/** How far the counter that mode 2 reads can be from Committed_AS, either way. */
export function marginBytes(memory: Memory, cpus: Cpus): bigint {
  return BigInt(cpus.onlineCpus) * batchBytes(memory, cpus, 2);
}

/** What mode 2 holds back from a process: 1/32 of its size before the request, up to vm.user_reserve_kbytes. */
export function userReserveBytes(pageBytes: bigint, processBytes: bigint, settingBytes: bigint): bigint {
  return wholePages(min(processBytes / 32n, settingBytes), pageBytes);
}

/** The least ratio that makes CommitLimit at least this large. */
export function ratioFor({ pageBytes, ramBytes, hugetlbBytes, swapBytes }: Memory, limitBytes: bigint): bigint {
  const usablePages = (ramBytes - hugetlbBytes) / pageBytes;
  const wantedPages = (max(limitBytes - swapBytes, 0n) + pageBytes - 1n) / pageBytes;
  return (wantedPages * 100n + usablePages - 1n) / usablePages;
}

/**
 * The least and the most that a reserve can start at: 1/32 of what was free early in the boot, up to a cap.
 * Nothing records that amount. A quarter of RAM and 32 MiB more allow for the initramfs and for debugging options.
 */
export function defaultReserveKbytes({ ramBytes, hugetlbBytes }: Memory, capKbytes: bigint): [bigint, bigint] {
  const leastFreeBytes = max(((ramBytes - hugetlbBytes) * 3n) / 4n - 32n * 2n ** 20n, 0n);
  return [min(leastFreeBytes / 1024n / 32n, capKbytes), min(ramBytes / 1024n / 32n, capKbytes)];
}
