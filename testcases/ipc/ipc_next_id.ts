import { tunablePath } from '../../lib/catalogue/names.ts';
import { defineTest, type Numeric, type Outcome, type Step } from '../../lib/index.ts';
import { succeeds, yields } from '../support/trials.ts';
import { CREATE, inIpcNamespace } from './support/ipc.ts';

/** What the calls of each kind take after the key, and after the id. */
const KINDS = {
  msg: { sizes: [], removal: ['IPC_RMID', 0] },
  sem: { sizes: [1], removal: [0, 'IPC_RMID', 0] },
  shm: { sizes: [1], removal: ['IPC_RMID', 0] },
};
/** An id is an index with a sequence number above it. */
const IDS = { 'of 0': 0, 'with a sequence number': 5 * 2 ** 24 + 77, 'at its largest': 2 ** 31 - 1 };
const KEY = 1;

const tunables = Object.keys(KINDS).map((kind) => `kernel.${kind}_next_id`);

export default defineTest({
  name: 'ipc_next_id',
  doc: `kernel.msg_next_id, sem_next_id and shm_next_id choose the id of the next object of their kind.

    Making it puts the tunable back to -1. An id that is taken is not given twice. The test runs in an IPC namespace of
    its own. See Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables },
  covers: tunables,

  // The machine's own values cannot be put back, as -1 cannot be written.
  run: (context) =>
    inIpcNamespace(context, [], async ({ space, worker, verify }) => {
      for (const [kind, { sizes, removal }] of Object.entries(KINDS)) {
        const tunable = `kernel.${kind}_next_id`;
        const choose = (id: number): Step<unknown> => worker.write(tunablePath(tunable), `${id}\n`);
        const get = (key: Numeric = 'IPC_PRIVATE'): Step<Outcome> => worker.call(`${kind}get`, key, ...sizes, CREATE);
        const idOf = (made: Step<Outcome>): Step<string> => made.map(({ value, error }) => error ?? `${value}`);
        const taken = 40;
        const another = idOf(get()).map((id) => (/^\d+$/.test(id) && id !== `${taken}` ? 'another id' : id));

        await verify({}, [
          ...Object.entries(IDS).flatMap(([which, id]) => [
            choose(id),
            yields(`${tunable} ${which} must be the id of the next object`, idOf(get()), `${id}`),
            yields(`${tunable} ${which} must go back to -1`, space.get(tunable), '-1'),
            succeeds(`${tunable} ${which} must give an id that works`, worker.call(`${kind}ctl`, id, ...removal)),
          ]),
          choose(taken),
          get(KEY),
          choose(taken),
          get(KEY),
          yields(`finding an existing object must not use up ${tunable}`, space.get(tunable), `${taken}`),
          yields(`${tunable} must not give an id that is taken`, another, 'another id'),
        ]);
      }
    }),
});
