import { type Context, defineTest, type Worker } from '../../lib/index.ts';
import { requireDisruptive } from '../support/bystanders.ts';
import { unlessSkipped } from '../support/hog.ts';
import { requirePrivileges } from '../support/privileges.ts';
import { unshare } from '../support/unshare.ts';
import { offersHugePages } from './support/pool.ts';

/** Ids that no account is likely to have, so that the setting lets nobody else in. */
const [GROUP, OTHER_GROUP, USER] = [64_201, 64_202, 64_203];
/** A segment without a reservation needs no page in the pool. */
const HUGE = 'SHM_HUGETLB|SHM_NORESERVE';

async function user(
  { machine }: Context,
  uid: number,
  gid: number,
  groups: number[] = [],
  lockable = 0n,
): Promise<Worker> {
  const worker = await machine.worker();
  await machine.batch([
    // Before 5.16 this limit was a second way in.
    worker.call('prlimit64', 0, 'RLIMIT_MEMLOCK', machine.longs(lockable, lockable), 0),
    worker.must('setgroups', groups.length, machine.ints(...groups)),
    worker.must('setresgid', gid, gid, gid),
    worker.must('setresuid', uid, uid, uid),
    // A change of credentials clears it.
    worker.must('prctl', 'PR_SET_PDEATHSIG', 'SIGKILL'),
  ]);
  return worker;
}

/** Root outside the group, with CAP_IPC_LOCK alone or with no capability. */
async function root(context: Context, canLock: boolean): Promise<Worker> {
  const { machine } = context;
  const worker = await user(context, 0, OTHER_GROUP);
  const privileges = await requirePrivileges(machine, 'CAP_IPC_LOCK');
  await (canLock ? privileges.only(worker, 'CAP_IPC_LOCK') : privileges.only(worker));
  return worker;
}

/** The root of a new user namespace, with every capability there. Its own group goes by the number `GROUP` inside. */
async function impostor(context: Context): Promise<Worker> {
  const { machine } = context;
  const worker = await user(context, 0, OTHER_GROUP);
  await unshare(machine, worker, 'user');
  await machine.batch([
    machine.write(`/proc/${worker.pid}/uid_map`, '0 0 1'),
    machine.write(`/proc/${worker.pid}/gid_map`, `${GROUP} ${OTHER_GROUP} 1`),
  ]);
  return worker;
}

export default defineTest({
  name: 'hugetlb_shm_group',
  doc: `Only members of vm.hugetlb_shm_group may make System V shared memory of huge pages without privilege.

    A primary and a supplementary group both count, and so does CAP_IPC_LOCK. Anyone else gets EPERM, and can still
    make ordinary segments and hugetlb mappings. A user namespace opens no way in.
    See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.hugetlb_shm_group'], meminfo: ['Hugepagesize'] },
  covers: ['vm.hugetlb_shm_group'],

  async run(context) {
    const { mem, machine, check } = context;
    if (await offersHugePages(context)) requireDisruptive(context, "would shut the machine's own group out");
    await machine.stayOn(machine.cpus[0]!);
    const key = await machine.ipcKey('shm');

    async function ask(promise: string, worker: Worker, group: number, expected: string, flags = HUGE): Promise<void> {
      const segment = worker.call('shmget', key, machine.pageBytes, `IPC_CREAT|${flags}|${0o600}`);
      const removal = worker.call('shmctl', segment, 'IPC_RMID', 0);
      const [{ error = 'granted' }] = await mem.under({ hugetlb_shm_group: group }, [segment, removal]);
      check.equal(promise, error, expected, {
        settings: `hugetlb_shm_group=${group}`,
        request: `shmget with ${flags}`,
      });
    }

    const member = await user(context, USER, GROUP);
    const guest = await user(context, USER, OTHER_GROUP, [GROUP]);
    // Its user id is the number of the group, which must not count.
    const outsider = await user(context, GROUP, OTHER_GROUP);

    await ask('a member of hugetlb_shm_group must get a huge page segment', member, GROUP, 'granted');
    await ask('hugetlb_shm_group must count as a supplementary group too', guest, GROUP, 'granted');
    await ask('a user outside hugetlb_shm_group must be refused a huge page segment', outsider, GROUP, 'EPERM');
    await ask('a user outside hugetlb_shm_group must get an ordinary segment', outsider, GROUP, 'granted', '0');
    await ask('changing hugetlb_shm_group must let the new group in', outsider, OTHER_GROUP, 'granted');
    await ask('changing hugetlb_shm_group must shut the old group out', member, OTHER_GROUP, 'EPERM');
    await ask('hugetlb_shm_group=0 must shut ordinary users out', member, 0, 'EPERM');
    await ask('hugetlb_shm_group=0 must let group 0 in', await user(context, USER, 0), 0, 'granted');
    await ask(
      'root without CAP_IPC_LOCK must be refused outside the group',
      await root(context, false),
      GROUP,
      'EPERM',
    );
    await ask('CAP_IPC_LOCK must do in place of the group', await root(context, true), GROUP, 'granted');

    const contained = "neither a user namespace's capabilities nor its number for a group must count";
    await unlessSkipped(context, contained, async () => ask(contained, await impostor(context), GROUP, 'EPERM'));
    const bytes = (await mem.meminfo()).bytes('Hugepagesize');
    const mapping = outsider.mmap(bytes, { flags: 'MAP_SHARED|MAP_ANONYMOUS|MAP_HUGETLB|MAP_NORESERVE' });
    const [{ error = 'granted' }] = await mem.under({ hugetlb_shm_group: GROUP }, [mapping]);
    check.equal('hugetlb_shm_group must not bind MAP_HUGETLB', error, 'granted');
    if (!machine.atLeast('5.16')) return;
    const locker = await user(context, USER, OTHER_GROUP, [], -1n);
    await ask('an unlimited RLIMIT_MEMLOCK must not do in place of the group', locker, GROUP, 'EPERM');
  },
});
