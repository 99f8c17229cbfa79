import { defineTest, type Outcome, SkipError, type Step } from '../../lib/index.ts';
import { become, requirePrivileges, USERS } from '../support/privileges.ts';
import { succeeds, verifier, yields } from '../support/trials.ts';

const [TUNABLE, FILE_NR] = ['fs.file-max', '/proc/sys/fs/file-nr'];
const ROOM = 64n;
/** Twice each of these overflows one of the types that the count has had. */
const VAST = { '2^30': 2n ** 30n, '2^31': 2n ** 31n, '2^32': 2n ** 32n, '2^63 - 1': 2n ** 63n - 1n };

export default defineTest({
  name: 'file-max_sockets',
  doc: `Twice fs.file-max is how many UNIX sockets there may be, even for CAP_SYS_ADMIN.

    A vast value refuses neither files nor sockets, and fs.file-nr shows it. See
    Documentation/admin-guide/sysctl/fs.rst.`,
  needs: { tunables: [TUNABLE], files: [FILE_NR, '/proc/net/unix'], disruptive: true },
  covers: [TUNABLE],

  async run({ mem, machine, check }) {
    await requirePrivileges(machine, 'CAP_SYS_ADMIN', 'CAP_SETUID');
    const [user, root] = [await machine.worker(), await machine.worker()];
    await become(machine, user, USERS.ordinary);
    for (const [which, value] of Object.entries(VAST)) {
      const shown = machine.read(FILE_NR).map((line) => line.trim().split(/\s+/)[2] ?? '');
      const socket: Step<Outcome> = user.call('socket', 'AF_UNIX', 'SOCK_DGRAM', 0);
      await verifier(check, mem)({ [TUNABLE]: value }, [
        succeeds(`a file-max of ${which} must grant a user a file`, user.call('eventfd2', 0, 0)),
        succeeds(`a file-max of ${which} must grant a user a socket`, socket),
        yields(`fs.file-nr must show a file-max of ${which}`, shown, `${value}`),
      ]);
    }

    const [, open] = await machine.batch([user.stop(), machine.number(FILE_NR)]);
    const limit = open + ROOM;
    const most = 2n * limit + ROOM;
    const { error } = await root.call('prlimit64', 0, 'RLIMIT_NOFILE', machine.longs(most + ROOM, most + ROOM), 0);
    if (error) throw new SkipError(`cannot let a process open ${most} files: ${error}; raise fs.nr_open`);
    // The sockets are closed before the value is put back, in case a faulty kernel holds root to the limit too.
    const [made] = await mem.under({ [TUNABLE]: limit }, [
      root.repeat(most, 'socket', 'AF_UNIX', 'SOCK_DGRAM', 0),
      root.stop(),
    ]);

    const figures = { settings: `${TUNABLE}=${limit}`, granted: made.value };
    const refusals = machine.atLeast('5.15') ? ['ENFILE'] : ['ENFILE', 'ENOMEM'];
    check.that('a socket past twice file-max must be refused with ENFILE', refusals.includes(made.error ?? ''), {
      found: made.error ?? 'no refusal',
      ...figures,
    });
    // Others' sockets count too, and those of other network namespaces cannot be seen. A guest has hardly any.
    const least = machine.kind === 'vm' ? 2n * limit - open : 0n;
    check.within('sockets must be granted up to twice file-max', made.value, least, 2n * limit, figures);
  },
});
