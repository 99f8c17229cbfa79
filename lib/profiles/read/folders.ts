// Which files of sysctl.d and modules-load.d count, and in which order.
import fs from 'node:fs';
import path from 'node:path';
import { messageOf } from '../../base/errors.ts';
import { isFile, isFolder } from '../../base/files.ts';
import type { TextLine } from '../../inputs/text.ts';
import type { Reading } from './reading.ts';

/** Strongest first. */
const PARENTS = ['etc', 'run', 'usr/local/lib', 'usr/lib', 'lib'];
const MOST_LINKS = 40;
const MASK = '/dev/null';

interface Found {
  /** As the user would name it. */
  label: string;
  /** With its links followed. */
  file: string;
}

function linkOf(file: string): string | undefined {
  try {
    return fs.readlinkSync(file);
  } catch {
    return undefined;
  }
}

/** Follows links as if `root` were `/`, so that none leads to this machine's own files. A loop ends at no file. */
export function inRoot(root: string, name: string): string {
  const ahead = name.split('/');
  let reached = '/';
  for (let links = 0, part; (part = ahead.shift()) !== undefined;) {
    const next = path.join(reached, part);
    const link = linkOf(path.join(root, next));
    if (link === undefined) reached = next;
    else if (++links > MOST_LINKS) return '';
    else ahead.unshift(...path.resolve(reached, link).split('/'));
    if (link !== undefined) reached = '/';
  }
  return reached === MASK ? MASK : path.join(root, reached);
}

function confNames(folder: string, reading: Reading): string[] {
  try {
    return fs.readdirSync(folder).filter((name) => name.endsWith('.conf') && !name.startsWith('.'));
  } catch (error) {
    if (isFolder(folder)) reading.problems.push(`cannot read ${folder}: ${messageOf(error)}`);
    return [];
  }
}

/** A file hides its namesakes in weaker folders, also where it is empty or a link to nowhere. */
function confFiles(root: string, folders: string[], reading: Reading): Found[] {
  const byName = new Map<string, Found>();
  for (const folder of folders.toReversed()) {
    for (const name of confNames(inRoot(root, folder), reading))
      byName.set(name, { label: path.join(root, folder, name), file: inRoot(root, `${folder}/${name}`) });
  }
  return [...byName].sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b))).map(([, found]) => found);
}

function linesOf(files: Found[], reading: Reading): TextLine[] {
  return files.flatMap(({ label, file }) => {
    if (file === MASK) return [];
    if (fs.existsSync(file)) return reading.lines(file, { label });
    reading.warnings.push(`${label} is a link to no file, so it sets nothing`);
    return [];
  });
}

const foldersNamed = (name: string): string[] => PARENTS.map((parent) => `${parent}/${name}`);

export function isRoot(folder: string): boolean {
  return [...foldersNamed('sysctl.d'), 'etc/sysctl.conf'].some((name) => fs.existsSync(inRoot(folder, name)));
}

export function folderLines(folder: string, reading: Reading): TextLine[] {
  const files = confFiles('/', [fs.realpathSync(folder)], reading);
  if (files.length === 0) reading.problems.push(`${folder} has no *.conf, no tuned.conf and no etc/sysctl.d`);
  return linesOf(
    files.map(({ label, file }) => ({ label: path.join(folder, path.basename(label)), file })),
    reading,
  );
}

/** What systemd-sysctl reads on a machine with this root. Other tools' files get a warning. */
export function rootLines(root: string, reading: Reading): TextLine[] {
  const files = confFiles(root, foldersNamed('sysctl.d'), reading);
  const isUnread = (name: string): boolean => {
    const file = inRoot(root, name);
    return isFile(file) && !files.some((found) => found.file === file) && reading.lines(file).length > 0;
  };
  const [conf, active] = ['etc/sysctl.conf', 'etc/tuned/active_profile'] as const;
  if (isUnread(conf)) {
    const cause = 'no link in sysctl.d leads to it, so systemd-sysctl does not read it';
    reading.warnings.push(`${path.join(root, conf)} is not checked: ${cause}. Give it a --profile of its own`);
  }
  if (isUnread(active))
    reading.warnings.push(`the tuned profile in ${path.join(root, active)} is not checked: give it a --profile too`);
  return linesOf(files, reading);
}

/** The modules that a machine with this root loads before its settings are written. */
export function rootModules(root: string, reading: Reading): string[] {
  const files = confFiles(root, foldersNamed('modules-load.d'), reading).filter(({ file }) => isFile(file));
  return linesOf(files, reading).map(({ text }) => text.split(/\s/)[0]!.replaceAll('-', '_'));
}
