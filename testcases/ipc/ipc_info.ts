import { defineTest, output, type Step } from '../../lib/index.ts';
import { yields } from '../support/trials.ts';
import { inIpcNamespace, MOST_IDS } from './support/ipc.ts';

const INT_MAX = 2n ** 31n - 1n;

/** No two values of a row are the same, where their ranges allow it. */
const ROWS = {
  small: { msgmax: 11n, msgmnb: 12n, msgmni: 13n, shmmax: 14n, shmall: 15n, shmmni: 16n, sem: '17 18 19 20' },
  'the largest': {
    msgmax: INT_MAX,
    msgmnb: INT_MAX - 1n,
    msgmni: MOST_IDS,
    shmmax: 2n ** 64n - 1n,
    shmall: 2n ** 64n - 2n,
    shmmni: MOST_IDS,
    sem: `${INT_MAX} ${INT_MAX - 1n} ${INT_MAX - 2n} ${MOST_IDS}`,
  },
};
type Name = keyof typeof ROWS.small;

const tunables = Object.keys(ROWS.small).map((name) => `kernel.${name}`);

export default defineTest({
  name: 'ipc_info',
  doc: `IPC_INFO reports the limits on System V IPC as the tunables have them.

    That is where ipcs -l and databases look. The test runs in an IPC namespace of its own. See msgctl(2), semctl(2) and
    shmctl(2).`,
  needs: { tunables },
  covers: tunables,

  run: (context) =>
    inIpcNamespace(context, tunables, async ({ worker, verify }) => {
      const { machine } = context;
      const fields = (step: Step<readonly (number | bigint)[]>, ...places: number[]): Step<string> =>
        step.map((values) => places.map((at) => values[at]).join(' '));
      const msginfo = (): Step<number[]> =>
        worker.call('msgctl', 0, 'IPC_INFO', output(32)).map(({ data }) => machine.readInts(data));
      const seminfo = (): Step<number[]> =>
        worker.call('semctl', 0, 0, 'IPC_INFO', output(40)).map(({ data }) => machine.readInts(data));
      const shminfo = (): Step<bigint[]> =>
        worker
          .call('shmctl', 0, 'IPC_INFO', output(72))
          .map(({ data }) => machine.readLongs(data).map((value) => BigInt.asUintN(64, value)));

      for (const [which, row] of Object.entries(ROWS)) {
        const reported: Record<Name, Step<string>> = {
          msgmax: fields(msginfo(), 2),
          msgmnb: fields(msginfo(), 3),
          msgmni: fields(msginfo(), 4),
          shmmax: fields(shminfo(), 0),
          shmmni: fields(shminfo(), 2),
          shmall: fields(shminfo(), 4),
          sem: fields(seminfo(), 4, 2, 5, 1),
        };
        const names = Object.keys(row) as Name[];
        await verify(
          Object.fromEntries(names.map((name) => [`kernel.${name}`, row[name]])),
          names.map((name) =>
            yields(`IPC_INFO must report kernel.${name} at ${which} values`, reported[name], `${row[name]}`),
          ),
        );
      }
    }),
});
