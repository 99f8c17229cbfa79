// Finds the profiles that a tuned profile includes, and merges their sections.
import path from 'node:path';
import { UsageError } from '../../base/errors.ts';
import { isFile } from '../../base/files.ts';
import { quote } from '../../base/units.ts';
import type { TextLine } from '../../inputs/text.ts';
import type { Setting } from '../setting.ts';
import { inRoot } from './folders.ts';
import { type Option, parseIni, type Section, setOption } from './ini.ts';
import type { Reading } from './reading.ts';
import { Variables } from './variables.ts';

export const TUNED_FILE = 'tuned.conf';

/** Strongest first. Newer releases of tuned keep their profiles one folder down. */
const HOMES = ['etc/tuned/profiles', 'etc/tuned', 'usr/lib/tuned/profiles', 'usr/lib/tuned'];

/** These hold only for the section that gives them, and not for its namesake in a later profile. */
const NOT_INHERITED = ['type', 'enabled', 'replace', 'drop'];

export const isTrue = (option?: Option): boolean => ['True', 'true', '1'].includes(option?.value ?? '');

/** The root of the tree that a profile lies in, if it lies where tuned keeps them. */
export function rootOf(file: string): string | undefined {
  const parent = path.resolve(file, '../..');
  const home = HOMES.find((each) => parent.endsWith(`/${each}`));
  return home && path.join(file, '../..', home.replace(/[^/]+/g, '..'));
}

export class TunedFiles {
  /** By name, in the order of their first appearance. */
  readonly sections = new Map<string, Section>();
  /** The includes that cannot be followed, as settings that skip. */
  readonly gaps: Setting[] = [];
  readonly #reading: Reading;
  readonly #seen = new Set<string>();

  constructor(reading: Reading) {
    this.#reading = reading;
  }

  /** `chain` holds the files whose includes led here. */
  add(file: string, lines: TextLine[], chain: string[] = []): void {
    this.#seen.add(path.resolve(file));
    const sections = parseIni(lines, this.#reading);
    for (const option of [...sections.values()].flatMap((section) => [...section.values()]))
      option.value = option.value.replace(/(?<!\\)\$\{i:PROFILE_DIR\}/g, () => path.dirname(file));
    const include = sections.get('main')?.get('include');
    sections.delete('main');
    this.#reading.each(include ? [include] : [], (option) => this.#include(option, [...chain, file]));
    for (const [name, section] of sections) this.#merge(name, section);
  }

  #include({ value, where }: Option, chain: string[]): void {
    const { text, unknown } = new Variables().expand(value);
    if (unknown) {
      const cause = `${unknown}; give the profile that it picks a --profile before this one`;
      return void this.gaps.push({ path: 'include', value, where, unknown: cause });
    }
    const names = text.split(/\s*[,;]\s*/).filter(Boolean);
    this.#reading.each(
      names.map((name) => ({ name, where })),
      ({ name }) => {
        const found = this.#find(name, chain);
        if (found) this.add(found.label, this.#reading.lines(found.file, found), chain);
      },
    );
  }

  /** No file is read twice, so a profile may include the one of its own name in a weaker folder. */
  #find(name: string, chain: string[]): { label: string; file: string } | undefined {
    const root = rootOf(chain[0]!);
    const tail = path.join(path.basename(name.replace(/^-/, '')), TUNED_FILE);
    const beside = path.join(chain[0]!, '../..', tail);
    const places = [
      ...(root === undefined ? [{ label: beside, file: beside }] : []),
      ...HOMES.map((home) => ({
        label: path.join(root ?? '/', home, tail),
        file: inRoot(root ?? '/', `${home}/${tail}`),
      })),
    ];
    const present = places.filter(({ file }) => isFile(file));
    const fresh = present.find(({ label }) => !this.#seen.has(path.resolve(label)));
    if (fresh) return fresh;
    const again = present.at(-1)?.label;
    if (again && chain.some((file) => path.resolve(file) === path.resolve(again)))
      throw new UsageError(`the includes form a loop: ${[...chain, again].join(' -> ')}`);
    if (again || name.startsWith('-')) return undefined;
    const folders = places.map(({ label }) => path.join(label, '../..'));
    throw new UsageError(`there is no profile ${quote(name)} to include in ${folders.join(', ')}`);
  }

  #merge(name: string, section: Section): void {
    const earlier = this.sections.get(name);
    if (!earlier || isTrue(section.get('replace'))) return void this.sections.set(name, section);
    for (const key of [...NOT_INHERITED, ...(section.get('drop')?.value.split(/\s*[,;]\s*/) ?? [])])
      earlier.delete(key);
    for (const option of section.values()) setOption(earlier, option);
  }
}
