import { defineTest, text } from '../../lib/index.ts';
import { checkCharged, checkFree } from './support/judge.ts';
import { sparseFile } from './support/objects.ts';
import { mapping } from './support/requests.ts';
import { openRig, RIG_TUNABLES } from './support/rig.ts';

const SHARING = { private: 'MAP_PRIVATE', shared: 'MAP_SHARED' };
const ACCESS = { writable: 'PROT_READ|PROT_WRITE', 'read-only': 'PROT_READ' };

export default defineTest({
  name: 'commit_mappings',
  doc: `A mapping is charged if it is private and writable, or shared and backed by no file.

    Every other kind costs nothing and is granted even beyond the limit. A mapping of /dev/zero counts as anonymous.
    See Documentation/mm/overcommit-accounting.rst.`,
  needs: { tunables: RIG_TUNABLES, files: ['/dev/zero'] },
  covers: ['vm.overcommit_memory'],

  async run(context) {
    const rig = await openRig(context);
    const { worker, size } = rig;
    const backings = {
      anonymous: -1n,
      '/dev/zero': await worker.must('openat', 'AT_FDCWD', text('/dev/zero'), 'O_RDWR'),
      file: await sparseFile(rig, size),
    };

    for (const [backing, fd] of Object.entries(backings)) {
      for (const [sharing, flag] of Object.entries(SHARING)) {
        for (const [access, prot] of Object.entries(ACCESS)) {
          const request = mapping(worker, size, { prot, fd, flags: fd < 0n ? `${flag}|MAP_ANONYMOUS` : flag });
          const isCharged = sharing === 'private' ? access === 'writable' : backing !== 'file';
          await (isCharged ? checkCharged : checkFree)(rig, `a ${sharing} ${access} ${backing} mapping`, request);
        }
      }
    }
    await checkFree(rig, 'a private inaccessible mapping', mapping(worker, size, { prot: 'PROT_NONE' }));
    await checkCharged(rig, 'a private write-only mapping', mapping(worker, size, { prot: 'PROT_WRITE' }));
  },
});
