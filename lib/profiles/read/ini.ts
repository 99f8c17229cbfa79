// INI files as tuned has Python's configparser read them.
import { UsageError } from '../../base/errors.ts';
import { quote } from '../../base/units.ts';
import type { TextLine } from '../../inputs/text.ts';
import { overriddenWith } from '../setting.ts';
import type { Reading } from './reading.ts';

export interface Option {
  key: string;
  value: string;
  where: string;
  overrides?: string[];
  /** The place of a line that is indented further, and so continues the value. */
  continued?: string;
}

/** By key. One that is given again keeps its turn. */
export type Section = Map<string, Option>;

export const HEADER = /^\[(.+)\]/;
export const CONTINUES = 'this line is indented, so tuned takes it as more of the value above it';

export function setOption(section: Section, option: Option): void {
  const earlier = section.get(option.key);
  const inherited = earlier ? overriddenWith({ ...earlier, path: earlier.key }) : [];
  section.set(option.key, earlier ? { ...option, overrides: [...inherited, ...(option.overrides ?? [])] } : option);
}

/** With `start`, the file needs no header, and a line needs no value: so are tuned's files of variables. */
export function parseIni(lines: TextLine[], reading: Reading, start?: string): Map<string, Section> {
  const sections = new Map<string, Section>();
  const open = (name: string): Section => sections.get(name) ?? sections.set(name, new Map()).get(name)!;
  let section = start === undefined ? undefined : open(start);
  let last: { key: string; indent: number } | undefined;

  reading.each(lines, ({ text: whole, where, indent }) => {
    const text = whole.replace(/\s#.*/s, '').trimEnd();
    const header = HEADER.exec(text)?.[1];
    if (last && indent > last.indent) {
      if (header !== undefined || /^include\s*=/.test(text)) throw new UsageError(CONTINUES);
      section!.get(last.key)!.continued ??= where;
      return;
    }
    last = undefined;
    if (header !== undefined) return void (section = open(header));
    const [, key, value] = /^([^=]+)=(.*)$/s.exec(text)?.map((part) => part.trim()) ?? [];
    if (key === undefined && start !== undefined) return;
    if (key === undefined)
      throw new UsageError(`expected "key = value" or "[section]", not ${quote(text.slice(0, 80))}`);
    if (!section) throw new UsageError('the line is in no [section]');
    setOption(section, { key, value: value!, where });
    last = { key, indent };
  });
  return sections;
}
