import { defineTest, text } from '../../lib/index.ts';
import { MPOL } from '../support/mempolicy.ts';
import type { Region } from '../support/regions.ts';
import { apply, checkOn, mapPages, NEEDS_NUMA, twoHomes, use } from './support/scene.ts';

export default defineTest({
  name: 'numa_shared_policy',
  doc: `The policy of a tmpfs file places its pages whoever touches them, and the mount's mpol= gives new files theirs.

    A remount changes the policy for later files only. See Documentation/filesystems/tmpfs.rst.`,
  needs: NEEDS_NUMA,

  async run(context) {
    const { machine } = context;
    const [{ node: near, cpu }, { node: far }] = await twoHomes(context);
    const [maker, user] = [await machine.worker({ cpu }), await machine.worker({ cpu })];
    await apply(context, 'MPOL_BIND', user, [MPOL.BIND, [near]]);
    const open = async (path: string, worker = user): Promise<Region> =>
      mapPages(
        context,
        worker,
        'a file in RAM',
        await worker.must('openat', 'AT_FDCWD', text(path), 'O_RDWR|O_CREAT', 0o600),
      );

    const options = {
      bind: { list: `${far}`, nodes: [far] },
      prefer: { list: `${far}`, nodes: [far] },
      interleave: { list: `${near},${far}`, nodes: [near, far] },
    };
    for (const [mode, { list, nodes }] of Object.entries(options)) {
      const folder = await machine.mount('tmpfs', `mode=700,mpol=${mode}:${list}`);
      checkOn(
        context,
        `mpol=${mode} must place a file's pages, whatever the process's policy`,
        await use(context, await open(`${folder}/file`)),
        ...nodes,
      );
    }

    const folder = await machine.mount('tmpfs', 'mode=700');
    const early = await open(`${folder}/early`);
    await apply(context, 'MPOL_BIND', await open(`${folder}/bound`, maker), [MPOL.BIND, [far]]);
    await maker.stop();
    checkOn(
      context,
      'a policy that one process gave to a file must hold for another',
      await use(context, await open(`${folder}/bound`)),
      far,
    );
    await machine.must('mount', 0, text(folder), 0, 'MS_REMOUNT', text(`mpol=bind:${far}`));
    checkOn(
      context,
      "a file from before a remount must still follow the process's policy",
      await use(context, early),
      near,
    );
    checkOn(
      context,
      'a file from after a remount must follow the new mpol=',
      await use(context, await open(`${folder}/late`)),
      far,
    );
  },
});
