import { defineTest } from '../../lib/index.ts';
import { COREDUMP_FILTER } from './support/crash.ts';
import { type Crash, receivers } from './support/receiver.ts';

const TUNABLE = 'kernel.core_pipe_limit';
const LIMIT = 2;

function fateOf({ receiver, isHeld }: Crash): string {
  return receiver === undefined ? 'skipped' : isHeld ? 'piped, and kept' : 'piped, and ended';
}

export default defineTest({
  name: 'core_pipe_limit',
  doc: `kernel.core_pipe_limit is how many crashed processes may have their cores piped to programs at once.

    Each is kept until its program ends, and one more is not dumped. 0 is no limit, and keeps none. See
    Documentation/admin-guide/sysctl/kernel.rst.`,
  needs: { tunables: [TUNABLE, 'kernel.core_pattern'], files: [COREDUMP_FILTER], vm: true },
  covers: [TUNABLE],

  async run(context) {
    const { mem, check } = context;
    const programs = await receivers(context);
    const crashes: Crash[] = [];
    async function expect(name: string, limit: number, ...fates: string[]): Promise<void> {
      await mem.set(TUNABLE, limit);
      const earlier = crashes.length;
      while (crashes.length < earlier + fates.length) crashes.push(await programs.crash());
      check.equal(name, crashes.slice(earlier).map(fateOf), fates, { settings: `${TUNABLE}=${limit}` });
    }
    const [kept, ended] = ['piped, and kept', 'piped, and ended'];

    await expect('cores must be piped up to the limit, and their processes kept', LIMIT, kept, kept);
    await expect('one core more must be skipped', LIMIT, 'skipped');
    check.that('a kept process must end with its program, its core dumped', await programs.release(crashes.shift()!));
    await expect('the end of a program must make room for exactly one, whatever was skipped', LIMIT, kept, 'skipped');
    await expect('a limit below what is piped must skip the next core', 1, 'skipped');
    await expect('0 must pipe a core past any limit, and not keep its process', 0, ended);
    await expect('the largest limit must pipe what was skipped', 2 ** 31 - 1, kept);
    for (const crash of crashes.splice(0)) await programs.release(crash);

    await mem.set('kernel.core_pattern', `|${programs.site.folder}/absent`);
    await expect('a program that does not exist must get no core', 1, 'skipped');
    await mem.set('kernel.core_pattern', programs.pattern());
    await expect('dumps that have ended or failed must not count', 1, kept);
    for (const crash of crashes) await programs.release(crash);
  },
});
