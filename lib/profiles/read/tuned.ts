// Turns the sections of tuned profiles into settings.
import path from 'node:path';
import { UsageError } from '../../base/errors.ts';
import { isFile } from '../../base/files.ts';
import { quote } from '../../base/units.ts';
import { MM, SYSCTL } from '../../catalogue/names.ts';
import type { TextLine } from '../../inputs/text.ts';
import { isGlob } from '../glob.ts';
import type { Condition, Setting } from '../setting.ts';
import { inRoot } from './folders.ts';
import { CONTINUES, type Option, parseIni, type Section } from './ini.ts';
import type { Reading } from './reading.ts';
import { sysctlPath } from './sysctl.ts';
import { isTrue, rootOf, TunedFiles } from './tuned-files.ts';
import { Variables } from './variables.ts';

type Place = Pick<Setting, 'path' | 'glob' | 'fallback'>;

/** The options that describe a section itself. */
const OWN_OPTIONS =
  /^(type|enabled|replace|prepend|drop|priority|devices|(devices_udev|cpuinfo|uname)_regex|script_(pre|post))$/;

const SCHEDULER_KNOB =
  /^sched_((min_|wakeup_)granularity_ns|(latency|migration_cost|base_slice)_ns|tunable_scaling|nr_migrate)$/;
const NUMA_KNOB = /^numa_balancing_(scan_(delay_ms|period_m(in|ax)_ms|size_mb))$/;

function sysfsPlace(key: string): Place {
  const file = path.normalize(key);
  if (!file.startsWith('/sys/')) throw new UsageError(`${quote(key)} is not below /sys, so tuned refuses it`);
  return { path: file, ...(isGlob(file) && { glob: true }) };
}

function vmPlace(key: string): Place | undefined {
  if (/^dirty_(background_)?(bytes|ratio)$/.test(key)) return { path: `${SYSCTL}vm/${key}` };
  if (/^transparent_hugepages?$/.test(key)) return { path: `${MM}transparent_hugepage/enabled` };
  return key === 'transparent_hugepage.defrag' ? { path: `${MM}transparent_hugepage/defrag` } : undefined;
}

function schedulerPlace(key: string): Place | undefined {
  const file = SCHEDULER_KNOB.exec(key)?.[1] ?? NUMA_KNOB.exec(key)?.[1]?.replace(/^/, 'numa_balancing/');
  return file ? { path: `${SYSCTL}kernel/${key}`, fallback: `/sys/kernel/debug/sched/${file}` } : undefined;
}

/** By a section's type, the file that each option writes. Undefined for an option that is no plain write. */
const PLACES = new Map<string, (key: string) => Place | undefined>([
  ['sysctl', (key) => ({ path: sysctlPath(key) })],
  ['sysfs', sysfsPlace],
  ['vm', vmPlace],
  ['scheduler', schedulerPlace],
  [
    'net',
    (key) => (key === 'nf_conntrack_hashsize' ? { path: '/sys/module/nf_conntrack/parameters/hashsize' } : undefined),
  ],
]);

function variablesOf(section: Section | undefined, root: string, reading: Reading): Variables {
  const variables = new Variables();
  const define = ({ key, value }: Option): void => variables.define(key, value);
  reading.each([...(section?.values() ?? [])], (option) => {
    if (option.key !== 'include') return define(option);
    const file = path.isAbsolute(option.value) ? inRoot(root, option.value) : option.value;
    // ${i:PROFILE_DIR} gives a path that has the root in it already.
    const found = [file, ...(option.value.startsWith(path.join(root, '/')) ? [option.value] : [])].find(isFile);
    if (found === undefined) {
      variables.gap = `there is no file ${file}`;
      return void reading.warnings.push(`${option.where}: ${variables.gap}, so its variables are not defined`);
    }
    for (const each of parseIni(reading.lines(found), reading, '').values()) reading.each([...each.values()], define);
  });
  return variables;
}

/** What holds for every setting of a section. */
function conditionOf(section: Section, variables: Variables, reading: Reading): Pick<Setting, 'when' | 'unknown'> {
  const when: Condition = {};
  let unknown: string | undefined;
  for (const subject of ['cpuinfo', 'uname'] as const) {
    const option = section.get(`${subject}_regex`);
    reading.each(option ? [option] : [], ({ value }) => {
      const expansion = variables.expand(value);
      when[subject] = expansion.text;
      unknown ??= expansion.unknown;
    });
  }
  return { ...(Object.keys(when).length > 0 && { when }), ...(unknown && { unknown }) };
}

function settingOf(type: string, place: Place, option: Option, variables: Variables): Setting {
  const { text, unknown } = variables.expand(type === 'sysctl' ? option.value.replace(/^"(.*)"$/, '$1') : option.value);
  const [, sign, limit] = (type === 'sysfs' ? null : /^([<>])\s*([-+]?\d+)$/.exec(text)) ?? [];
  return {
    ...place,
    value: limit?.replace('+', '') ?? text,
    where: option.where,
    ...(option.overrides && { overrides: option.overrides }),
    ...(sign && { bound: sign === '>' ? 'at least' : 'at most' }),
    ...(unknown && { unknown }),
  };
}

function priorityOf(section: Section): number {
  return Number(section.get('priority')?.value) || 0;
}

/** Several profiles merge as they do in `tuned-adm profile A B`. */
export function tunedSettings(profiles: { file: string; lines: TextLine[] }[], reading: Reading): Setting[] {
  const files = new TunedFiles(reading);
  for (const { file, lines } of profiles) files.add(file, lines);
  const variables = variablesOf(files.sections.get('variables'), rootOf(profiles[0]!.file) ?? '/', reading);
  const active = [...files.sections]
    .filter(([name, section]) => name !== 'variables' && (!section.has('enabled') || isTrue(section.get('enabled'))))
    .sort(([, a], [, b]) => priorityOf(a) - priorityOf(b));

  const unchecked: string[] = [];
  const settings = active.flatMap(([name, section]) => {
    const type = section.get('type')?.value ?? name;
    const condition = conditionOf(section, variables, reading);
    const options = [...section.values()].filter(({ key }) => !OWN_OPTIONS.test(key));
    const others: string[] = [];
    const own = reading.each(options, (option): Setting[] => {
      const place = PLACES.get(type)?.(option.key);
      if (!place) others.push(option.key);
      else if (option.continued) reading.problems.push(`${option.continued}: ${CONTINUES}`);
      return place ? [{ ...condition, ...settingOf(type, place, option, variables) }] : [];
    });
    if (others.length > 0) unchecked.push(PLACES.has(type) ? `[${name}] ${others.join(' ')}` : `[${name}]`);
    return own.flat();
  });
  if (unchecked.length > 0)
    reading.warnings.push(`these parts of the tuned profile are not checked: ${unchecked.join(', ')}`);
  return [...files.gaps, ...settings];
}
