// How old values get into the undo record. It is undone from its end, so what a write moves is saved first.
import { quote } from '../base/units.ts';
import type { Helper } from '../machine/helper.ts';
import { succeeded } from '../machine/process.ts';
import { type Argument, text } from '../protocol/arguments.ts';
import type { Step } from '../protocol/step.ts';
import { findTunable } from './index.ts';
import { entryName, instancesOf, pathPattern, tunableName, tunablePath } from './names.ts';
import type { Tunable } from './types.ts';

/** The record's action for a tunable. */
export function actionOf(tunable: Tunable | undefined): 'value' | 'choice' | 'pool' {
  return tunable?.pool ? 'pool' : tunable?.shape.type === 'choice' ? 'choice' : 'value';
}

/** A path with that of the counterpart which a write would clear. The helper wants the ratio first. */
export function withCounterpart(path: string): string[] {
  const counterpart = findTunable(tunableName(path))?.counterpart;
  const pair = counterpart ? [tunablePath(counterpart)] : [];
  return path.endsWith('bytes') ? [...pair, path] : [path, ...pair];
}

/** What else a write of this instance may change. */
export function movedBy(name: string): string[] {
  const { moves = [] } = findTunable(name) ?? {};
  if (!instancesOf(name).includes('interface')) return moves;
  const device = name.split('.')[3];
  return device === 'all' ? moves : device === 'default' ? [entryName(name)] : [];
}

/** Records the present value, and all that a write may change with it. If that fails, the request ends. */
export function saveTunable(machine: Helper, path: string): Step<unknown> {
  const name = tunableName(path);
  const tunable = findTunable(name);
  const action = actionOf(tunable);
  const step = (...words: Argument[]): Step<unknown> =>
    machine.op(words, { required: true }).map((reply) => succeeded(reply, `save the value of ${quote(path)}`));
  const each = (other: string): Step<unknown> =>
    step('save-each', actionOf(findTunable(other)), text(pathPattern(other)), text(path));

  const parts = tunable?.sumOf ? [each(tunable.sumOf)] : [];
  const own =
    action === 'value' && parts.length === 0
      ? step('save', ...withCounterpart(path).map(text))
      : step('save-as', action, text(path), parts[0] ?? 0);
  return machine.batch([...movedBy(name).map(each), ...parts, own]);
}
