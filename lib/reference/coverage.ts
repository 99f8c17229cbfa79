import { AREAS, findTunable, FOLDERS } from '../catalogue/index.ts';
import { areaOf, entryName } from '../catalogue/names.ts';
import { isTried, onRelease } from '../catalogue/trials.ts';
import { indent, joinLines, oneLine, plural } from '../reports/text.ts';
import { columns } from './columns.ts';
import { coveredBy, type Covering } from './facts.ts';
import { compareWithDocs, type KernelDocs } from './kernel-docs.ts';

/** What `coverage` needs to know of a machine. */
export interface Survey {
  /** By dotted name: every file under /proc/sys and /sys/kernel/mm, the nodes' pools, and a memory cgroup's files. */
  files: string[];
  /** The contract testcase tries more in a throwaway VM. */
  inVm: boolean;
  release: string;
}

const LEVELS = ['behaviour-tested', 'contract-tested', 'known', 'unknown'] as const;

const MOST_NAMED = 4;

interface Row {
  name: string;
  level: (typeof LEVELS)[number];
  /** The testcases that cover it, or why the contract testcase leaves it alone. */
  remark: string;
}

function classify(name: string, { inVm, release }: Survey, testcases: readonly Covering[]): Row {
  const covering = coveredBy(name, testcases);
  if (covering.length > 0) return { name, level: 'behaviour-tested', remark: covering.join(', ') };
  const tunable = findTunable(name);
  if (!tunable) return { name, level: 'unknown', remark: '' };
  if (isTried(onRelease(tunable, release), inVm)) return { name, level: 'contract-tested', remark: '' };
  return { name, level: 'known', remark: tunable.trial ? 'tried only on a disposable machine' : tunable.kind };
}

/** The unknown files outside `FOLDERS` are hundreds, so they get one line for each folder. */
function listing(rows: Row[]): string[] {
  const lines: string[][] = [];
  const unknown = new Map<string, string[]>();
  for (const { name, level, remark } of rows) {
    const area = areaOf(name);
    const folder = area === 'memory' ? area : name.replace(/\.[^.]*$/, '');
    if (level !== 'unknown' || FOLDERS.includes(area)) lines.push([name, level, remark]);
    else unknown.set(folder, [...(unknown.get(folder) ?? []), name.slice(folder.length + 1)]);
  }
  const folded = [...unknown].map(([folder, files]) => [
    `${folder}.*`,
    'unknown',
    files.length > MOST_NAMED ? plural(files.length, 'file') : files.join(', '),
  ]);
  return columns([...lines, ...folded]);
}

function totals(rows: Row[]): string[] {
  const line = (label: string, counted: Row[]): string[] => [
    label,
    ...[counted, ...LEVELS.map((level) => counted.filter((row) => row.level === level))].map(
      ({ length }) => `${length}`,
    ),
  ];
  const folders = AREAS.map((folder) =>
    line(
      folder,
      rows.filter(({ name }) => areaOf(name) === folder),
    ),
  );
  return columns([['folder', 'files', ...LEVELS], ...folders, line('total', rows)]);
}

function otherFolders(names: string[]): string[] {
  const folders = names.map(areaOf).filter((folder) => !AREAS.includes(folder));
  const counts = [...new Set(folders)].map(
    (folder) => `${folder} ${folders.filter((other) => other === folder).length}`,
  );
  return [`Files in other folders: ${counts.join(', ') || 'none'}`];
}

function againstDocs(names: string[], docs: KernelDocs): string[][] {
  const { undocumented, absent } = compareWithDocs(names, docs);
  const pageless = FOLDERS.filter((folder) => !docs.has(folder));
  return [
    [`Present, but not in the kernel's documentation: ${undocumented.length}`, ...indent(undocumented)],
    [`Documented, but absent from this kernel: ${absent.length}`, ...indent(absent)],
    ...(pageless.length > 0 ? [[`Not compared, for want of a page: ${pageless.join(', ')}`]] : []),
  ];
}

/** Says how far each of a machine's tunables is tested. The totals come last, where a terminal shows them. */
export function coverage(survey: Survey, testcases: readonly Covering[], docs?: KernelDocs): string {
  // All instances of a tunable count as one.
  const names = [...new Set(survey.files.map(entryName).map(oneLine))].sort();
  const rows = AREAS.flatMap((folder) => names.filter((name) => areaOf(name) === folder)).map((name) =>
    classify(name, survey, testcases),
  );
  return [listing(rows), ...(docs ? againstDocs(names, docs) : []), [...totals(rows), ...otherFolders(names)]]
    .map(joinLines)
    .join('\n');
}
