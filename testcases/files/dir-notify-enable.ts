import { defineTest, type Outcome, type Step, text, type Worker } from '../../lib/index.ts';
import { hiddenFolder } from '../support/folder.ts';
import { answers, succeeds, verifier, yields } from '../support/trials.ts';

const TUNABLE = 'fs.dir-notify-enable';

export default defineTest({
  name: 'dir-notify-enable',
  doc: `With fs.dir-notify-enable at 0 nobody can watch a folder with F_NOTIFY.

    See proc_sys_fs(5) and fcntl(2).`,
  needs: { tunables: [TUNABLE], disruptive: true },
  covers: [TUNABLE],

  async run({ mem, machine, check }) {
    const [folder, refused, granted] = [await hiddenFolder(machine), await machine.worker(), await machine.worker()];
    const verify = verifier(check, mem);

    /** A notice comes as SIGTERM, so the way that the worker ends shows whether one came. */
    function watch(worker: Worker): Step<Outcome> {
      const fd = worker.must('openat', 'AT_FDCWD', text(folder), 'O_RDONLY');
      const steps = [
        fd,
        worker.must('fcntl', fd, 'F_SETSIG', 'SIGTERM'),
        worker.call('fcntl', fd, 'F_NOTIFY', 'DN_CREATE'),
      ] as const;
      return machine.batch(steps).map(([, , outcome]) => outcome);
    }
    const isTold = (worker: Worker, file: string): Step<boolean> =>
      machine
        .batch([machine.must('mknodat', 'AT_FDCWD', text(`${folder}/${file}`), 'S_IFREG', 0), worker.stop()])
        .map(([, { signal }]) => signal === 'SIGTERM');

    await verify({ [TUNABLE]: 0 }, [
      answers('0 must refuse even root a watch', 'EINVAL', watch(refused)),
      yields('a refused watch must bring no notice', isTold(refused, 'first'), false),
    ]);
    await verify({ [TUNABLE]: 1 }, [
      succeeds('1 must grant a watch', watch(granted)),
      yields('a granted watch must bring a notice', isTold(granted, 'second'), true),
    ]);
  },
});
