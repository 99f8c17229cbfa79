// Whether what a file shows is the value that a setting wrote, however each spells it.
import { chosenIn, storedAs } from '../../catalogue/values.ts';
import { entryAt } from '../setting.ts';

/** `part`: the kernel kept the start of the value, and dropped the rest. */
export type Likeness = 'same' | 'part' | 'other';

const BITMAP = /\/ip_local_reserved_ports$|(cpumask|cpulist)$/;
const HEX_MASK = /^\/sys\/.*(cpumask|[rx]ps_cpus)$/;
/** Spans that the kernel keeps in ticks, of 10 ms at the most, and how far from the value they may so read back. */
const IN_TICKS: [file: RegExp, below: bigint, above: bigint][] = [
  [/^\/proc\/sys\/net\/.*((_time|_interval)_ms|[_/]ratelimit|(mldv\d|igmpv\d)_unsolicited_report_interval)$/, 0n, 9n],
  [/^\/proc\/sys\/net\/.*\/neigh\/.*\/(retrans_time|anycast_delay|proxy_delay|locktime)$/, 1n, 0n],
];
const TRUTHS = [/^(0|n|no|off|false)$/i, /^(1|y|yes|on|true)$/i];

const wordsOf = (text: string): string[] => text.match(/\S+/g) ?? [];

/** A file's text as a user would write it. */
export function shown(path: string, content: string): string {
  const isText = entryAt(path)?.shape.type === 'string';
  return isText ? content : (chosenIn(content) ?? wordsOf(content).join(' '));
}

/** As the kernel reads one: `0x` starts a hexadecimal number, and `0` an octal one. */
export function integerOf(word: string): bigint | undefined {
  const [, sign, digits] = /^([-+]?)(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.exec(word) ?? [];
  return digits === undefined ? undefined : (sign === '-' ? -1n : 1n) * BigInt(digits.replace(/^0(?=\d)/, '0o'));
}

export function withoutComment(value: string): string {
  return value.replace(/\s+[#;].*/s, '');
}

/** `8080,8081,9000` as `8080-8081,9000`. */
function joinedRanges(list: string): string | undefined {
  if (!/^(\d+(-\d+)?(,|$))*$/.test(list)) return undefined;
  const ranges = (list.match(/[\d-]+/g) ?? []).map((range) => range.split('-').map(Number));
  const joined: [number, number][] = [];
  for (const [from = 0, to = from] of ranges.sort((a, b) => a[0]! - b[0]!)) {
    const last = joined.at(-1);
    if (last && from <= last[1] + 1) last[1] = Math.max(last[1], to);
    else joined.push([from, to]);
  }
  return joined.map(([from, to]) => (from === to ? from : `${from}-${to}`)).join();
}

function isSameWord(path: string, written: string, found: string, pageBytes: bigint): boolean {
  const entry = entryAt(path);
  const number = integerOf(written);
  // Most files of sysfs take decimal numbers only.
  const readings = [`${number ?? written}`, ...(path.startsWith('/sys/') ? [written.replace(/^0+(?=\d)/, '')] : [])];
  if (written === found || readings.some((each) => storedAs(entry, each, pageBytes) === found)) return true;
  if (entry?.shape.type === 'integer' && entry.shape.storage === 'bool') return !!number && found === '1';
  const [, below, above] = IN_TICKS.find(([file]) => file.test(path)) ?? [];
  const kept = integerOf(found);
  if (above !== undefined && number && kept !== undefined) return kept >= number - below! && kept <= number + above;
  if (HEX_MASK.test(path)) return [written, found].map(plainHex).every((mask, _, [first]) => mask === first);
  if (BITMAP.test(path)) return joinedRanges(written) === found;
  return path.startsWith('/sys/') && TRUTHS.some((truth) => truth.test(written) && truth.test(found));
}

function plainHex(mask: string): string {
  const groups = mask.split(',').map((group) => group.padStart(8, '0'));
  return groups.join('').replace(/^0+/, '').toLowerCase();
}

export function likeness(path: string, value: string, content: string, pageBytes: bigint): Likeness {
  const found = shown(path, content);
  if (value === found) return 'same';
  const [written, kept] = [wordsOf(value), wordsOf(found)];
  const isNumeric = kept.length > 0 && kept.every((word) => /^-?\d+$/.test(word));
  // The kernel lists a set of words in its own order.
  if (!isNumeric && written.toSorted().join(' ') === kept.toSorted().join(' ')) return 'same';
  const shape = entryAt(path)?.shape;
  if (shape?.type === 'string' && !shape.words && !BITMAP.test(path))
    return found !== '' && value.startsWith(found) ? 'part' : 'other';

  // A list's later fields keep their values if they are left out.
  const meant = wordsOf(withoutComment(value));
  const isWhole = meant.length > 0 && kept.length > 0 && (isNumeric || meant.length >= kept.length);
  const shared = meant.slice(0, kept.length);
  if (!isWhole || !shared.every((word, at) => isSameWord(path, word, kept[at]!, pageBytes))) return 'other';
  return written.length > shared.length ? 'part' : 'same';
}
