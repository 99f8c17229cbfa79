// `tunecheck cache`: the kernels that are kept, and getting their space back.
import { EXIT, UsageError } from '../base/errors.ts';
import { cacheDir } from '../base/paths.ts';
import { formatBytes, parseSeconds, quote } from '../base/units.ts';
import { removeEntry, sweepCache } from '../kernels/cache.ts';
import { cacheEntries, type Entry } from '../kernels/inventory.ts';
import { columns } from '../reference/columns.ts';
import { printable } from '../reports/text.ts';

interface CacheFlags {
  action?: string;
  'older-than'?: string;
  all?: boolean;
}

function sizeOf(entries: Entry[]): string {
  return formatBytes(entries.reduce((sum, { bytes }) => sum + bytes, 0));
}

function showTable(entries: Entry[]): void {
  const kernels = entries.flatMap(({ about, bytes, usedAt, superseded }) => {
    if (!about) return [];
    const cells = [about.origin, about.release, about.arch, formatBytes(bytes), usedAt.toISOString().slice(0, 10)];
    return [[...cells.map(printable), superseded ? 'superseded' : '']];
  });
  const rest = entries.filter(({ about }) => !about);
  const rows = [...kernels, ...(rest.length > 0 ? [['(single modules, images and tools)', '', '', sizeOf(rest)]] : [])];
  if (rows.length > 0)
    console.log(columns([['kernel', 'release', 'arch', 'size', 'last used', ''], ...rows]).join('\n'));
}

async function prune({ all, 'older-than': age }: CacheFlags): Promise<void> {
  if (all && age !== undefined) throw new UsageError('give --all or --older-than, not both');
  const before = Date.now() - parseSeconds(age ?? '30d', '--older-than') * 1000;
  sweepCache();
  const unwanted = cacheEntries().filter(({ superseded, usedAt }) => all || superseded || usedAt.getTime() < before);
  for (const { folder } of unwanted) await removeEntry(folder);
  showTable(unwanted);
  console.log(`Removed ${sizeOf(unwanted)} from ${printable(cacheDir())}`);
}

function list(flags: CacheFlags): void {
  if (flags.all || flags['older-than'] !== undefined)
    throw new UsageError('--all and --older-than are for `cache prune`');
  const entries = cacheEntries();
  showTable(entries);
  console.log(`${sizeOf(entries)} of kernels in ${printable(cacheDir())}`);
}

export async function cache(flags: CacheFlags): Promise<number> {
  const { action = 'list' } = flags;
  if (action === 'list') list(flags);
  else if (action === 'prune') await prune(flags);
  else throw new UsageError(`cache takes list or prune, not ${quote(action)}`);
  return EXIT.ok;
}
