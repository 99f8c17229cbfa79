import { defineTest, type MapOptions } from '../../lib/index.ts';
import { checkCharged, checkCost, checkFree } from './support/judge.ts';
import { sparseFile } from './support/objects.ts';
import { answer, type Request } from './support/requests.ts';
import { openRig, type Rig, RIG_TUNABLES } from './support/rig.ts';

const WRITABLE = 'PROT_READ|PROT_WRITE';

/** Gives half of a mapping each protection in turn, so that a charge for the whole would show. */
function protecting({ machine, worker, size }: Rig, options: MapOptions, ...protections: string[]): Request {
  const address = worker.mmap(2n * size, options);
  const changes = protections.map((prot) => answer(worker.call('mprotect', address, size, prot)));
  return {
    bytes: size,
    prepare: [address],
    ask: machine.batch(changes).map((answers) => answers.every(Boolean)),
    release: [worker.call('munmap', address, 2n * size)],
  };
}

export default defineTest({
  name: 'commit_mprotect',
  doc: `Making a private mapping writable with mprotect is charged, once, and refused at the limit.

    Making it readable, or making a shared file mapping writable, costs nothing.
    See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const closed = { prot: 'PROT_NONE' };
    const file = { prot: 'PROT_READ', fd: await sparseFile(rig, 2n * rig.size) };
    const [privateFile, sharedFile] = [
      { ...file, flags: 'MAP_PRIVATE' },
      { ...file, flags: 'MAP_SHARED' },
    ];

    await checkCharged(rig, 'an mprotect that makes anonymous memory writable', protecting(rig, closed, WRITABLE));
    await checkCharged(
      rig,
      'an mprotect that makes a private file mapping writable',
      protecting(rig, privateFile, WRITABLE),
    );
    await checkFree(
      rig,
      'an mprotect that makes a shared file mapping writable',
      protecting(rig, sharedFile, WRITABLE),
    );
    await checkFree(rig, 'an mprotect that makes anonymous memory readable', protecting(rig, closed, 'PROT_READ'));
    const twice = protecting(rig, closed, WRITABLE, 'PROT_READ', WRITABLE);
    await checkCost(rig, 'memory that mprotect makes writable twice over', twice, rig.size);
  },
});
