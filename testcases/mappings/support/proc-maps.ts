// Counts mappings as the kernel does, from /proc/PID/maps.

/** The gate page (x86's [vsyscall], arm's [vectors]) is listed, but belongs to no process and is not counted. */
export function countMappings(maps: string): bigint {
  return BigInt(maps.split('\n').filter((line) => line && !/ 0 +\[(vsyscall|vectors)\]$/.test(line)).length);
}
