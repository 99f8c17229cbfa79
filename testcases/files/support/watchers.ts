// What inotify and fanotify have in common: descriptors that are counted, each with a queue of events.
import {
  type Context,
  type Machine,
  type Numeric,
  type Outcome,
  output,
  type Step,
  text,
  type Worker,
} from '../../../lib/index.ts';
import { answers, verifier, yields } from '../../support/trials.ts';
import { amongFiles, type Item, type Quota } from './quota.ts';

export const INT_MAX = 2n ** 31n - 1n;
/** A worker has these open, so this limit leaves it no descriptor. */
const STANDARD_FILES = 3;
/** These two bits of an event's mask are the same in both, on every architecture. */
export const [ATTRIB, OVERFLOW] = [0x4, 0x4000];

/** The limit on descriptors that `open` makes. */
export function descriptorQuota(
  machine: Machine,
  tunable: string,
  noun: string,
  open: (worker: Worker) => Step<Outcome>,
): Quota<Item> {
  const allow = (worker: Worker, files: number): Step<unknown> =>
    worker.must('prlimit64', 0, 'RLIMIT_NOFILE', machine.longs(files, 64), 0);
  return {
    tunable,
    noun,
    error: 'EMFILE',
    largest: INT_MAX,
    holder: (worker) => ({
      ready: machine.batch([]),
      item() {
        const take = open(worker);
        return { take, giveBack: worker.call('close', take) };
      },
    }),
    more: ({ worker, held, next, leaves }) => [
      held[0]!.giveBack,
      allow(worker, STANDARD_FILES),
      answers(`${tunable} must not lift the limit on open files`, 'EMFILE', next().take),
      allow(worker, 64),
      leaves(`${tunable} must not count the ${noun} that got no descriptor`, 1),
    ],
  };
}

export interface Queues {
  tunable: string;
  /** Makes a queue that does not block. */
  open(worker: Worker): Step<bigint>;
  /** Makes one that the tunable does not bind. */
  openUnlimited?(worker: Worker): Step<bigint>;
  /** Asks for the ATTRIB events of the files in the worker's folder. */
  watch(worker: Worker, queue: Numeric): Step<unknown>;
  /** The size and the mask of the event at the start of the data. */
  parse: (data: Buffer) => { bytes: number; mask: number };
}

/** What was read from a queue, in words. */
function eventsIn(data: Buffer, parse: Queues['parse']): string {
  const masks: number[] = [];
  for (let rest = data; rest.length > 0;) {
    const { bytes, mask } = parse(rest);
    masks.push(mask);
    rest = rest.subarray(bytes || rest.length);
  }
  const kept = masks.includes(OVERFLOW) ? masks.indexOf(OVERFLOW) : masks.length;
  const after = masks.slice(kept).map((mask) => (mask === OVERFLOW ? ', then an overflow' : ', then an event'));
  return `${kept} events${after.join('')}`;
}

export async function checkQueues({ mem, machine, check }: Context, queues: Queues): Promise<void> {
  const { tunable } = queues;
  const [limit, files] = [3, 6];
  const worker = await machine.worker();
  await amongFiles(machine, [worker], files);

  /** Each event is about another file, so that none is merged with the one before. */
  function afterChanging(count: number, queue: Numeric): Step<string> {
    const changes = Array.from({ length: count }, (_, at) => worker.must('fchmodat', 'AT_FDCWD', text(`${at}`), 0o644));
    const drain = worker.call('read', queue, output(1024), 1024);
    return machine
      .batch([drain, machine.batch(changes), worker.call('read', queue, output(1024), 1024)])
      .map(([, , { data, value, error }]) => error ?? eventsIn(data.subarray(0, Number(value)), queues.parse));
  }
  const watching = (queue: Step<bigint>): Step<unknown> => machine.batch([queue, queues.watch(worker, queue)]);
  const verify = verifier(check, mem);
  const [small, none, large] = [queues.open(worker), queues.open(worker), queues.open(worker)];
  const unlimited = queues.openUnlimited?.(worker);
  const [overflowed, all] = [`${limit} events, then an overflow`, `${files} events`];

  await verify({ [tunable]: limit }, [
    watching(small),
    yields(`a queue must hold exactly ${tunable}`, afterChanging(limit, small), `${limit} events`),
    yields('one event more must be dropped, and reported as an overflow', afterChanging(limit + 1, small), overflowed),
    yields('a queue that was read must overflow anew, and report it once', afterChanging(files, small), overflowed),
    ...(unlimited
      ? [
          watching(unlimited),
          yields('a queue that asks for no limit must have none', afterChanging(files, unlimited), all),
        ]
      : []),
  ]);
  await verify({ [tunable]: 0 }, [
    watching(none),
    yields(`${tunable} of 0 must queue only the overflow`, afterChanging(1, none), '0 events, then an overflow'),
  ]);
  await verify({ [tunable]: INT_MAX }, [
    watching(large),
    yields(`the largest ${tunable} must drop nothing`, afterChanging(files, large), all),
    yields('a queue must keep the limit that it was made with', afterChanging(files, small), overflowed),
  ]);
}
