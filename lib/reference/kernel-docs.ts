// Reads which tunables a kernel's Documentation/admin-guide/sysctl describes: each has a heading there.
import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { gunzipSync } from 'node:zlib';
import { messageOf, UsageError } from '../base/errors.ts';
import { quote } from '../base/units.ts';
import { FOLDERS } from '../catalogue/index.ts';

/** Dotted names by folder, for the folders that have a page. A name may stand for a subfolder (`kernel.random`). */
export type KernelDocs = Map<string, string[]>;

const SYSCTL_DOCS = 'Documentation/admin-guide/sysctl';
/** A file system of its own, which is not looked into because that would mount it. */
const NOT_LISTED = 'fs.binfmt_misc';
const MAX_PAGE_BYTES = 16 * 2 ** 20;

function headings(rst: string): string[] {
  const lines = rst.split(/\r?\n/).map((line) => line.trimEnd());
  return lines.filter((line, index) => /^\w/.test(line) && /^([=~-])\1{2,}$/.test(lines[index + 1] ?? ''));
}

/** The dotted names that the headings of one folder's page give. */
export function documentedNames(folder: string, rst: string): string[] {
  const names = new Set<string>();
  let prefix = folder;
  let remarked: string[] = [];
  for (const heading of headings(rst)) {
    // A chapter such as "4. /proc/sys/fs/epoll - Options" is about a subfolder, and so are the headings in it.
    const chapter = /\/proc\/sys\/([\w/-]*\w)/.exec(heading)?.[1];
    if (chapter) {
      prefix = chapter.replaceAll('/', '.');
      if (prefix !== folder) names.add(prefix);
      continue;
    }
    // "perf_user_access (arm64 and riscv only)" goes on under the headings "arm64" and "riscv".
    if (remarked.includes(heading)) continue;
    remarked = /\((.*)\)/.exec(heading)?.[1]?.split(/[\s,]+/) ?? [];
    const parts = heading
      .replace(/\(.*\)|:$/g, '')
      .split(/,|&|\sand\s/)
      .map((part) => part.trim())
      .filter(Boolean);
    if (parts.every((part) => /^[\w-]+$/.test(part))) for (const part of parts) names.add(`${prefix}.${part}`);
  }
  return [...names];
}

function findPage(dir: string, folder: string): string | undefined {
  return [dir, path.join(dir, SYSCTL_DOCS)]
    .flatMap((base) => [path.join(base, `${folder}.rst`), path.join(base, `${folder}.rst.gz`)])
    .find((file) => existsSync(file));
}

function readPage(file: string): string {
  try {
    const bytes = readFileSync(file);
    return (file.endsWith('.gz') ? gunzipSync(bytes, { maxOutputLength: MAX_PAGE_BYTES }) : bytes).toString();
  } catch (error) {
    throw new UsageError(`--kernel-docs: cannot read ${quote(file)}: ${messageOf(error)}`);
  }
}

/** `dir` is a kernel's Documentation/admin-guide/sysctl, gzipped or not, or the source tree that holds it. */
export function readKernelDocs(dir: string): KernelDocs {
  const docs: KernelDocs = new Map();
  for (const folder of FOLDERS) {
    const file = findPage(dir, folder);
    if (file) docs.set(folder, documentedNames(folder, readPage(file)));
  }
  if (docs.size > 0) return docs;
  throw new UsageError(`--kernel-docs takes a kernel's ${SYSCTL_DOCS}, but ${quote(dir)} has no vm.rst or vm.rst.gz`);
}

const describes = (documented: string, name: string): boolean => `${name}.`.startsWith(`${documented}.`);

/** Compares the pages with the dotted names that a kernel has. A folder without a page is left out. */
export function compareWithDocs(names: string[], docs: KernelDocs): { undocumented: string[]; absent: string[] } {
  const documented = [...docs.values()].flat().filter((heading) => heading !== NOT_LISTED);
  const judged = names.filter((name) => [...docs.keys()].some((folder) => describes(folder, name)));
  return {
    undocumented: judged.filter((name) => !documented.some((heading) => describes(heading, name))).sort(),
    absent: documented.filter((heading) => !names.some((name) => describes(heading, name))).sort(),
  };
}
