import os from 'node:os';
import { execa } from 'execa';
import { SetupError } from '../base/errors.ts';
import { settlesWithin } from '../base/patience.ts';
import { helperBinary } from './helper-binary.ts';
import type { Target, Voice } from './target.ts';
import { holderName, keepTail, letNodeExit, TRANSPORT } from './transport.ts';

/** The kernel that the controller itself runs on. */
export async function localTarget(ltpRoot: string | undefined, voice: Voice): Promise<Target> {
  if (process.platform !== 'linux') throw new SetupError('--target local needs Linux: use --target vm or ssh://');
  const helper = await helperBinary(os.machine(), voice.notify);

  return {
    kind: 'local',
    emulated: false,
    disposable: false,
    ltpRoot,
    open() {
      const child = execa(helper, ['serve', holderName()], { ...TRANSPORT, cwd: '/' });
      const errors = keepTail(child.stderr);
      letNodeExit(child);
      return Promise.resolve({
        input: child.stdin,
        output: child.stdout,
        lastWords: async () => {
          const ended = await settlesWithin(1, child);
          return errors() || (ended ? ((await child).originalMessage ?? '') : '');
        },
        destroy: async () => {
          child.stdin.destroy();
          await settlesWithin(5, child);
        },
      });
    },
    explainFailure: (lastWords) =>
      `the helper ${helper} did not start: ${lastWords}\n` +
      'If its folder is mounted noexec, set XDG_CACHE_HOME to one that is not.',
  };
}
