// Turns each form of --profile into settings, and finds every mistake in them before anything boots.
import path from 'node:path';
import { isFile, isFolder } from '../../base/files.ts';
import { type TextLine, throwProblems } from '../../inputs/text.ts';
import type { Profile } from '../setting.ts';
import { folderLines, isRoot, rootLines, rootModules } from './folders.ts';
import { HEADER } from './ini.ts';
import { Reading } from './reading.ts';
import { sysctlSettings } from './sysctl.ts';
import { TUNED_FILE } from './tuned-files.ts';
import { tunedSettings } from './tuned.ts';

interface Source {
  tool: 'sysctl' | 'tuned';
  file: string;
  lines: TextLine[];
  modules?: string[];
}

function sourceOf(given: string, reading: Reading): Source {
  const file = isFile(path.join(given, TUNED_FILE)) ? path.join(given, TUNED_FILE) : given;
  if (!isFolder(file)) {
    const lines = reading.lines(file, { mayBePipe: true });
    const isTuned = path.basename(file) === TUNED_FILE || lines.some(({ text }) => HEADER.test(text));
    return { tool: isTuned ? 'tuned' : 'sysctl', file, lines };
  }
  if (!isRoot(file)) return { tool: 'sysctl', file, lines: folderLines(file, reading) };
  return { tool: 'sysctl', file, lines: rootLines(file, reading), modules: rootModules(file, reading) };
}

/** Neighbours for the same tool are read together, as that tool would read them. */
function groupsOf(sources: Source[]): Source[][] {
  const groups: Source[][] = [];
  for (const source of sources) {
    if (groups.at(-1)?.[0]!.tool === source.tool) groups.at(-1)!.push(source);
    else groups.push([source]);
  }
  return groups;
}

/** Throws a UsageError with all of the mistakes. */
export function readProfile(paths: string[], warnings: string[] = []): Profile {
  const reading = new Reading();
  const sources = paths.map((given) => sourceOf(given, reading));
  const parts = groupsOf(sources).map((group) =>
    group[0]!.tool === 'tuned'
      ? { settings: tunedSettings(group, reading), named: [] }
      : sysctlSettings(
          group.flatMap(({ lines }) => lines),
          reading,
        ),
  );
  throwProblems([...new Set(reading.problems)].sort(new Intl.Collator('en', { numeric: true }).compare));
  warnings.push(...reading.warnings);
  return {
    settings: parts.flatMap(({ settings }) => settings),
    named: parts.flatMap(({ named }) => named),
    modules: sources.flatMap(({ modules = [] }) => modules),
  };
}
