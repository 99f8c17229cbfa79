// The facts about a tunable or a testcase in words, the same for `explain` and for the generated reference.
import type { Needs, Testcase } from '../api/define.ts';
import { findings } from '../catalogue/findings/index.ts';
import { instancesOf } from '../catalogue/names.ts';
import type { Bounds, Combination, Finding, Kind, Shape, Tunable } from '../catalogue/types.ts';

export type Fact = [label: string, text: string];

/** The part of a testcase that names the tunables it tests by behaviour. */
export type Covering = Pick<Testcase, 'name' | 'covers'>;

const KINDS: Record<Kind, string> = {
  setting: 'setting, put back after each test',
  trigger: 'trigger: a write acts once, and there is nothing to put back',
  'one-way': 'one-way: a write may last until the next boot, so it is written only on a disposable machine',
  status: 'status: read-only or moved by the kernel, so it is not put back',
};

const TYPES: Record<Shape['type'], string> = {
  integer: 'integer',
  list: 'list of integers',
  string: 'string',
  choice: 'choice, which reads in brackets and is written without',
  bytes: 'bytes, with or without a suffix such as M',
};

const COMBINATIONS: Record<Combination, string> = {
  either: 'on if it is on for `all` or for the interface',
  both: 'on if it is on for both `all` and the interface',
  larger: 'the larger of the values of `all` and the interface',
  own: "the interface's value, whatever `all` holds",
  copied: "the interface's value, which a write of `all` replaces",
};

export function coveredBy(tunable: string, testcases: readonly Covering[]): string[] {
  return testcases.filter(({ covers }) => covers?.includes(tunable)).map(({ name }) => name);
}

function describeBounds({ min, max }: Bounds): string | undefined {
  if (max === undefined) return min === undefined ? undefined : `${min} or more`;
  if (min === undefined) return `${max} or less`;
  return min === max ? `only ${min}` : `${min} to ${max}`;
}

function describeRange(shape: Shape): string | undefined {
  if (shape.type === 'string') return shape.maxLength ? `up to ${shape.maxLength} bytes` : shape.words?.join(', ');
  if (shape.type === 'list') return undefined;
  if (shape.type === 'choice') return shape.choices.join(', ');
  if (shape.type === 'bytes') return `0 or more, or ${shape.unlimited} for no limit`;
  if (shape.minPages) return `the size of ${shape.minPages} pages or more`;
  if (shape.belowHugePage) return '0 to the pages of a huge page less one';
  const { formerly } = shape;
  return formerly
    ? `${describeBounds(shape)} (before Linux ${formerly.before}: ${describeBounds(formerly)})`
    : describeBounds(shape);
}

function describeInstances({ name, namespace, cgroup }: Tunable): string {
  const group = cgroup === 'both' ? 'group of either cgroup version' : cgroup && `group of cgroup v${cgroup}`;
  return [...instancesOf(name), namespace && `${namespace} namespace`, group].filter(Boolean).join(' and ');
}

function describeMoves({ name, moves = [] }: Tunable): string {
  if (!instancesOf(name).includes('interface')) return moves.join(', ');
  const ofAll = moves.length > 0 ? `as \`all\`, ${moves.join(', ')}; ` : '';
  return `${ofAll}as \`default\`, the interfaces that follow it`;
}

function describeTrial({ trial, namespace, cgroup }: Tunable): string {
  if (!trial) return 'not tried';
  const site = cgroup ? ', in an empty group' : namespace === 'net' ? ', in a fresh namespace' : '';
  return `${trial.accepts?.length === 0 ? 'bad values are tried' : 'tried'} ${trial.where === 'vm' ? 'in a VM or with --disposable' : 'on any target'}${site}`;
}

/** Leaves out the facts that have no text. */
function stated(facts: [label: string, text: string | undefined][]): Fact[] {
  return facts.filter((fact): fact is Fact => Boolean(fact[1]));
}

export function tunableFacts(tunable: Tunable, testcases: readonly Covering[]): Fact[] {
  const { shape, since, removedIn, secret } = tunable;
  return stated([
    ['type', TYPES[shape.type] + (shape.type === 'integer' && shape.storage ? ` (${shape.storage})` : '')],
    ['range', describeRange(shape)],
    ['rounded', tunable.rounding],
    ['reset', shape.type === 'integer' && shape.resetsTo ? `to ${shape.resetsTo}, by 0 or less` : undefined],
    ['one for each', describeInstances(tunable)],
    ['in force', tunable.combines && COMBINATIONS[tunable.combines]],
    ['default', tunable.initial],
    ['kind', KINDS[tunable.kind]],
    ['read by', secret === true ? 'root alone' : secret && `root alone before Linux ${secret}`],
    ['a write takes', tunable.capability],
    ['counterpart', tunable.counterpart && `${tunable.counterpart} (writing either clears the other)`],
    ['same value as', tunable.alias],
    ['may also move', describeMoves(tunable)],
    [
      'changes only while',
      Object.entries(tunable.onlyWhile ?? {})
        .map((held) => held.join(' is '))
        .join(' and '),
    ],
    ['put back through', tunable.sumOf],
    ['config', tunable.config?.map((option) => `CONFIG_${option}`).join(', ')],
    ['module', tunable.module],
    ['kernels', [since && `from ${since}`, removedIn && `before ${removedIn}`].filter(Boolean).join(', ')],
    ['contract', describeTrial(tunable)],
    ['behaviour', coveredBy(tunable.name, testcases).join(', ') || 'not tested'],
  ]);
}

function describeNeeds(needs: Needs): string {
  // A Record, so that a new kind of need does not compile until it has words here.
  const words: Record<keyof Needs, string | number | false | undefined> = {
    root: (needs.root || needs.tunables?.length) && 'root',
    tunables: needs.tunables?.join(', '),
    files: needs.files?.join(', '),
    meminfo: needs.meminfo?.length && `${needs.meminfo.join(' and ')} in /proc/meminfo`,
    kernel: needs.kernel && `Linux ${needs.kernel} or later`,
    cpus: needs.cpus && `${needs.cpus} CPUs`,
    kernelLog: needs.kernelLog && 'the kernel log',
    disruptive: needs.disruptive && !needs.vm && 'a VM or --allow-disruptive',
    vm: needs.vm && 'a VM or --disposable',
  };
  return Object.values(words).filter(Boolean).join(', ');
}

export function findingFacts({ seen, checks, needs }: Finding): Fact[] {
  return stated([
    ['seen in', `Linux ${seen.join(', ')}`],
    ...Object.entries(checks).flatMap(([testcase, names]) => names.map((name): Fact => [`fails ${testcase}`, name])),
    ['reproducer needs', needs],
  ]);
}

export function testcaseFacts({ name, needs = {}, covers, timeoutSeconds }: Testcase): Fact[] {
  return stated([
    ['needs', describeNeeds(needs)],
    ['covers', covers?.join(', ')],
    ['findings', findings.flatMap((it) => (Object.hasOwn(it.checks, name) ? it.name : [])).join(', ')],
    ['timeout', timeoutSeconds === undefined ? undefined : `${timeoutSeconds} s`],
  ]);
}
