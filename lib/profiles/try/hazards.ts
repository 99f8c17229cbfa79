// Which settings may be written on a machine. On a live one, only those that are known to hurt nobody.
import { tunableName } from '../../catalogue/names.ts';
import { tagMatcher } from '../../inputs/filter.ts';
import type { Machine } from '../../machine/machine.ts';
import { entryAt } from '../setting.ts';
import { integerOf } from './values.ts';

/** Any value only moves work in time. The catalogue says so of many more, by a trial that may run anywhere. */
const isMild = tagMatcher([
  'vm.dirty_{background_ratio,background_bytes,writeback_centisecs}',
  'vm.{page-cluster,vfs_cache_pressure}',
  'kernel.{core_uses_pid,sched_autogroup_enabled}',
  'net.ipv4.tcp_slow_start_after_idle',
]);

/** A higher value refuses programs less. The catalogue says so of more, by `tighter`. */
const isCeiling = tagMatcher([
  'kernel.{shmmax,shmall,shmmni,msgmax,msgmnb,msgmni,pty.max,keys.*max*}',
  'fs.{aio-max-nr,mount-max,inotify.*,fanotify.*,epoll.*,mqueue.*_max}',
  'net.core.{rmem_max,wmem_max,optmem_max}',
  'net.ipv4.{tcp_max_syn_backlog,tcp_max_tw_buckets,tcp_max_orphans}',
  'net.ipv[46].neigh.default.gc_thresh[123]',
  'net.{netfilter.,}nf_conntrack_max',
]);

/** Writers are slowed down to the disk's pace below these. */
const FLOORS: Record<string, bigint> = { 'vm.dirty_ratio': 5n, 'vm.dirty_bytes': 2n ** 25n };

function isHarmless(path: string, value: string, present: string): boolean {
  const [name, { trial, namespace, tighter }] = [tunableName(path), entryAt(path)!];
  // The contract tries a namespace's tunables anywhere only because it makes a fresh namespace.
  if (isMild(name) || (trial?.where === 'anywhere' && !namespace)) return true;
  const [wanted, now] = [integerOf(value.split(/\s/)[0]!), integerOf(present)];
  if (wanted === undefined || now === undefined) return false;
  if (wanted >= (FLOORS[name] ?? wanted + 1n)) return true;
  if (tighter === 'lower but 0') return wanted === 0n || (now > 0n && wanted >= now);
  // To some of the ceilings 0 is no limit.
  return (tighter === 'lower' || (isCeiling(name) && now > 0n)) && wanted >= now;
}

/** Why the value is not to be written here, with the cure. `present` is the file's text. */
export function whyNotWritten(machine: Machine, path: string, value: string, present = ''): string | undefined {
  if (machine.kind === 'vm') return undefined;
  const entry = entryAt(path);
  if (!entry) return 'the catalogue lacks it, so it might not be put back: try it in a VM';
  if (machine.disposable) return undefined;
  const cure = 'use a VM, or give an ssh target --disposable';
  if (entry.kind !== 'setting') return `a write of it cannot be taken back: ${cure}`;
  return isHarmless(path, value, present) ? undefined : `it could cut off, starve or expose a live machine: ${cure}`;
}
