import { findTunable, FOLDERS } from '../catalogue/index.ts';
import { isTried } from '../catalogue/trials.ts';
import { indent, joinLines, oneLine } from '../reports/text.ts';
import { columns } from './columns.ts';
import { coveredBy, type Covering } from './facts.ts';
import { compareWithDocs, type KernelDocs } from './kernel-docs.ts';

/** What `coverage` needs to know of a machine. */
export interface Survey {
  /** Every file under /proc/sys, by dotted name. */
  files: string[];
  /** The contract testcase tries more in a throwaway VM. */
  inVm: boolean;
}

const LEVELS = ['behaviour-tested', 'contract-tested', 'known', 'unknown'] as const;

interface Row {
  name: string;
  level: (typeof LEVELS)[number];
  /** The testcases that cover it, or why the contract testcase leaves it alone. */
  remark: string;
}

const folderOf = (name: string): string => name.replace(/\..*/s, '');

function classify(name: string, inVm: boolean, testcases: readonly Covering[]): Row {
  const covering = coveredBy(name, testcases);
  if (covering.length > 0) return { name, level: 'behaviour-tested', remark: covering.join(', ') };
  const tunable = findTunable(name);
  if (!tunable) return { name, level: 'unknown', remark: '' };
  if (isTried(tunable, inVm)) return { name, level: 'contract-tested', remark: '' };
  return { name, level: 'known', remark: tunable.trial ? 'tried only on a disposable machine' : tunable.kind };
}

function totals(rows: Row[]): string[] {
  const line = (label: string, counted: Row[]): string[] => [
    label,
    ...[counted, ...LEVELS.map((level) => counted.filter((row) => row.level === level))].map(
      ({ length }) => `${length}`,
    ),
  ];
  const folders = FOLDERS.map((folder) =>
    line(
      folder,
      rows.filter(({ name }) => folderOf(name) === folder),
    ),
  );
  return columns([['folder', 'files', ...LEVELS], ...folders, line('total', rows)]);
}

function otherFolders(names: string[]): string[] {
  const folders = names.map(folderOf).filter((folder) => !FOLDERS.includes(folder));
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
export function coverage({ files, inVm }: Survey, testcases: readonly Covering[], docs?: KernelDocs): string {
  const names = files.map(oneLine).sort();
  const rows = FOLDERS.flatMap((folder) => names.filter((name) => folderOf(name) === folder)).map((name) =>
    classify(name, inVm, testcases),
  );
  return [
    columns(rows.map(({ name, level, remark }) => [name, level, remark])),
    ...(docs ? againstDocs(names, docs) : []),
    [...totals(rows), ...otherFolders(names)],
  ]
    .map(joinLines)
    .join('\n');
}
