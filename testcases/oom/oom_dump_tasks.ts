import { defineTest, type Worker } from '../../lib/index.ts';
import {
  account,
  actor,
  type Aftermath,
  hold,
  inEachPlace,
  ofWholeMachine,
  type Scene,
  smallGroup,
  take,
  tooMuch,
  untilReported,
} from '../support/hog.ts';
import { parseInvoker, parseTasks, type TaskRow } from '../support/oom-log.ts';
import { squeeze } from './support/squeeze.ts';

const [UID, ADJ, HELD_PAGES] = [65534, 7, 500n];
/** Reclaim may take a process's few unlocked pages, and the kernel's counters lag. */
const RSS_SLACK_PAGES = 128n;

interface Place {
  name: "a cgroup's OOM" | "the machine's OOM";
  cgroup?: string;
  /** More than fits there. */
  bytes: bigint;
  /** An idle process there, whose figures are known. */
  bystander: Worker;
}

async function startBystander(scene: Scene, cgroup?: string): Promise<Worker> {
  const bystander = await actor(scene, 'bystander', { cgroup, adj: ADJ });
  await hold(scene, bystander, HELD_PAGES * scene.machine.pageBytes);
  await bystander.must('setresuid', UID, 0, 0);
  return bystander;
}

async function stage(scene: Scene, { cgroup, bytes }: Place): Promise<Aftermath & { hog: Worker }> {
  const hog = await actor(scene, 'hog', { cgroup, adj: 1000 });
  const aftermath = await take(scene, hog, bytes);
  await hog.stop();
  return { ...(cgroup ? aftermath : ofWholeMachine(aftermath)), hog };
}

/** Checks whether there is a table, and gives it. */
async function checkDump(scene: Scene, place: Place, value: number): Promise<TaskRow[] | undefined> {
  await scene.mem.set_sys_tune('oom_dump_tasks', value);
  const aftermath = await untilReported(scene, () => stage(scene, place));
  const rows = parseTasks(aftermath.log);
  const isListed = ({ pid }: Worker): boolean => !!rows?.some((row) => row.pid === `${pid}`);
  const isReported = parseInvoker(aftermath.log) !== undefined;
  scene.check.that(
    `oom_dump_tasks=${value} must list ${value ? 'the victim and a bystander' : 'no task'} in the report of ${place.name}`,
    isReported && (value ? isListed(aftermath.hog) && isListed(place.bystander) : !rows),
    {
      report: isReported ? 'logged' : 'none',
      table: rows ? `${rows.length} tasks` : 'none',
      victim: isListed(aftermath.hog) ? 'listed' : 'not listed',
      bystander: isListed(place.bystander) ? 'listed' : 'not listed',
      ...account(aftermath),
    },
  );
  return rows;
}

async function checkRow({ machine, check }: Scene, { pid }: Worker, row: TaskRow): Promise<void> {
  const [size = 0n, resident = 0n] = (await machine.read(`/proc/${pid}/statm`)).split(' ').map(BigInt);
  const columns = ['uid', 'tgid', 'total_vm', 'oom_score_adj', 'name'];
  check.equal(
    "a task's row must give its user, process id, size, oom_score_adj and name",
    columns.map((column) => row[column]),
    [UID, pid, size, ADJ, 'bystander'].map(String),
    { columns: columns.join(', ') },
  );
  const [least, most] = [resident - RSS_SLACK_PAGES, resident + RSS_SLACK_PAGES];
  check.within("a task's row must give its resident pages", BigInt(row.rss ?? -1), least, most);
}

async function checkCgroup(scene: Scene): Promise<void> {
  const { cgroup, limit } = await smallGroup(scene);
  const bystander = await startBystander(scene, cgroup);
  const place: Place = { name: "a cgroup's OOM", cgroup, bytes: 2n * limit, bystander };
  await checkDump(scene, place, 0);
  await checkDump(scene, place, 2);
  const outsider = await actor(scene, 'outsider');
  const rows = await checkDump(scene, place, 1);
  const rowOf = (worker: Worker): TaskRow | undefined => rows?.find(({ pid }) => pid === `${worker.pid}`);
  const row = rowOf(bystander);
  if (!row) return;
  scene.check.that("the table of a cgroup's OOM must leave out the tasks outside it", !rowOf(outsider));
  await checkRow(scene, bystander, row);
}

async function checkMachine(scene: Scene): Promise<void> {
  const { mem, check } = scene;
  const bystander = await startBystander(scene);
  const place: Place = { name: "the machine's OOM", bytes: await tooMuch(scene), bystander };
  await mem.set_sys_tune('oom_kill_allocating_task', 0);
  await squeeze(scene);
  await checkDump(scene, place, 0);
  const rows = await checkDump(scene, place, 1);
  if (!rows) return;
  const threads = rows.filter(({ name, total_vm }) => name === 'kthreadd' || total_vm === '0');
  check.equal('the table must leave out kernel threads', threads.length, 0);
}

export default defineTest({
  name: 'oom_dump_tasks',
  doc: `When set, vm.oom_dump_tasks adds a table of the tasks to the report of an OOM kill.

    With 0 the report has no table. With any other value it lists the victim and a bystander, with the right figures,
    and no kernel thread. A cgroup's OOM is tried everywhere, and the machine's where that is allowed. The kernel logs
    ten reports in five seconds, so the test may have to wait. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.oom_dump_tasks', 'vm.panic_on_oom', 'vm.overcommit_memory'], kernelLog: true },
  covers: ['vm.oom_dump_tasks'],
  timeoutSeconds: 900,
  // Before other tests have used up the kernel's allowance of reports.
  earlyTurn: 2,
  typicalSeconds: 0.7,

  async run(scene) {
    await scene.mem.set_sys_tune('panic_on_oom', 0);
    await inEachPlace(scene, checkCgroup, checkMachine);
  },
});
