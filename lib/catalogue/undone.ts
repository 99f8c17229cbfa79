// The helper's notes on restoring, in words for people.
import { quote } from '../base/units.ts';
import type { Undone } from '../protocol/connection.ts';
import { tunableName } from './names.ts';

const CLEANUPS: Record<string, string> = {
  remove: 'remove',
  cgroup: 'remove the cgroup',
  umount: 'unmount',
  swapoff: 'turn off the swap area',
  write: 'reset',
  await: 'wait for',
  shm: 'remove the shared memory segment with key',
  msg: 'remove the message queue with key',
  sem: 'remove the semaphore set with key',
  processes: "end the test's processes",
};

/** Whether it is about a tunable, whose path is then the entry's second word. */
export function isValue({ entry: [action = ''] }: Undone): boolean {
  return ['value', 'choice', 'pool'].includes(action);
}

/** What the helper did or tried: `set vm.swappiness back to "60"`. */
export function describeUndo(undone: Undone): string {
  const [action = '', ...words] = undone.entry;
  if (!isValue(undone)) return [CLEANUPS[action] ?? action, ...words].join(' ');
  const [path = '', value = '', counterpart, counterpartValue = ''] = words;
  const first = `set ${tunableName(path)} back to ${quote(value)}`;
  return counterpart ? `${first} and ${tunableName(counterpart)} to ${quote(counterpartValue)}` : first;
}

export function describeStuck(undone: Undone): string {
  const cause = undone.error === 'EMISMATCH' ? 'the kernel keeps another value' : undone.error;
  return `cannot ${describeUndo(undone)}: ${cause}`;
}
