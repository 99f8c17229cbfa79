import { BrokenError, type Context, defineTest, output, SkipError, text, type Worker } from '../../lib/index.ts';
import { objectionTo } from '../support/bystanders.ts';
import { become, NOBODY, workersWithout } from '../support/privileges.ts';

// From linux/userfaultfd.h, the same on every architecture.
const UFFD_USER_MODE_ONLY = 1;
const UFFDIO_REGISTER_MODE_MISSING = 1;

const [USERFAULTFD_IOC_NEW, POWERPC_IOC_NONE] = [0xaa00, 0x20000000];

const MOST_POLLS = 2000;

/** A descriptor, or the errno. */
async function open({ mem }: Context, worker: Worker, value: number, flags: number): Promise<bigint | string> {
  const [opened] = await mem.under({ unprivileged_userfaultfd: value }, [worker.call('userfaultfd', flags)]);
  return opened.error ?? opened.value;
}

/** Has the kernel read a missing page that the descriptor watches, and tells what came of it. Ends the worker. */
async function faultInKernel({ machine }: Context, worker: Worker, fd: bigint): Promise<string> {
  const page = machine.pageBytes;
  const [api, { value: address }, pipe] = await machine.batch([
    machine.value('UFFD_API'),
    worker.mmap(page),
    worker.call('pipe2', output(8), 0),
  ]);
  const write = worker.background(worker.call('write', machine.readInts(pipe.data)[1]!, address, 1));
  await machine.batch([
    worker.must('ioctl', fd, 'UFFDIO_API', machine.longs(api, 0, 0)),
    worker.must('ioctl', fd, 'UFFDIO_REGISTER', machine.longs(address, page, UFFDIO_REGISTER_MODE_MISSING, 0)),
    write.start,
  ]);
  for (let poll = 0; poll < MOST_POLLS; poll++) {
    const pending = machine.number(`/proc/${worker.pid}/fdinfo/${fd}`, 'pending:');
    const [, running, faults] = await machine.batch([machine.sleep(5), write.running, pending]);
    if (running && faults === 0n) continue;
    const result = running ? 'handed to the process' : ((await write.finish).error ?? 'served by the kernel');
    await worker.stop();
    return result;
  }
  throw new BrokenError('a write from a watched page neither ended nor raised a fault');
}

async function checkFaults(
  context: Context,
  name: string,
  value: number,
  flags: number,
  expected: string,
): Promise<void> {
  const worker = await context.machine.worker({ uid: NOBODY });
  const fd = await open(context, worker, value, flags);
  const found = typeof fd === 'string' ? `no descriptor: ${fd}` : await faultInKernel(context, worker, fd);
  context.check.equal(name, found, expected, { settings: `unprivileged_userfaultfd=${value}` });
}

/** Access to the device is granted by its file alone, so a descriptor of it serves whatever the tunable says. */
async function checkDevice({ mem, machine, check }: Context): Promise<void> {
  const worker = await machine.worker();
  const device = await worker.call('openat', 'AT_FDCWD', text('/dev/userfaultfd'), 'O_RDWR');
  if (device.error) return; // it came with Linux 6.1
  await become(machine, worker, NOBODY);
  const request = USERFAULTFD_IOC_NEW | (machine.arch.startsWith('ppc') ? POWERPC_IOC_NONE : 0);
  const [{ error = 'granted' }] = await mem.under({ unprivileged_userfaultfd: 0 }, [
    worker.call('ioctl', device.value, request, 0),
  ]);
  check.equal('at 0, a user who has /dev/userfaultfd open must get a full userfaultfd', error, 'granted');
}

export default defineTest({
  name: 'unprivileged_userfaultfd',
  doc: `At vm.unprivileged_userfaultfd=0, only a process with CAP_SYS_PTRACE may handle the kernel's page faults.

    Others must pass UFFD_USER_MODE_ONLY, and then a fault in kernel mode really is kept from them. At 1 anyone may
    handle both kinds, as may at 0 whoever can open /dev/userfaultfd. See Documentation/admin-guide/sysctl/vm.rst.`,
  needs: { tunables: ['vm.unprivileged_userfaultfd'] },
  covers: ['vm.unprivileged_userfaultfd'],

  async run(context) {
    const { machine, check } = context;
    const unprivileged = await workersWithout(machine, 'CAP_SYS_PTRACE');
    const root = await machine.worker();
    const rootsAnswer = await open(context, root, 1, 0);
    if (typeof rootsAnswer === 'string' && /^Seccomp:\s*2/m.test(await root.read('/proc/self/status')))
      throw new SkipError(`under a seccomp filter, userfaultfd gives even root ${rootsAnswer}`);
    const hasUserMode = machine.atLeast('5.11') || (await open(context, root, 1, UFFD_USER_MODE_ONLY)) !== 'EINVAL';

    async function expect(
      promise: string,
      worker: Worker,
      value: number,
      flags: number,
      answer: string,
    ): Promise<void> {
      const fd = await open(context, worker, value, flags);
      check.equal(`at ${value}, ${promise}`, typeof fd === 'string' ? fd : 'granted', answer, {
        settings: `unprivileged_userfaultfd=${value}`,
        request: `userfaultfd(${flags ? 'UFFD_USER_MODE_ONLY' : 0})`,
      });
    }

    const objection = await objectionTo(context, { 'vm.unprivileged_userfaultfd': 0 });
    for (const value of objection ? [1] : [0, 1]) {
      await expect('CAP_SYS_PTRACE must get a full userfaultfd', root, value, 0, 'granted');
      for (const [who, worker] of unprivileged) {
        const [verb, answer] = value ? ['get', 'granted'] : ['be refused', 'EPERM'];
        await expect(`${who} must ${verb} a full userfaultfd`, worker, value, 0, answer);
        if (hasUserMode)
          await expect(`${who} must get one for user mode`, worker, value, UFFD_USER_MODE_ONLY, 'granted');
      }
    }

    await checkFaults(context, "at 1, a user must be handed the kernel's faults", 1, 0, 'handed to the process');
    const kept = "at 0, a user must not be handed the kernel's faults";
    if (objection) check.skip(kept, objection);
    else if (hasUserMode) await checkFaults(context, kept, 0, UFFD_USER_MODE_ONLY, 'EFAULT');
    else check.skip(kept, 'this kernel has no UFFD_USER_MODE_ONLY, which came with Linux 5.11');
    if (!objection) await checkDevice(context);
  },
});
