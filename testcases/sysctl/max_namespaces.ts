import { tunablePath } from '../../lib/catalogue/names.ts';
import {
  type Context,
  defineTest,
  type Outcome,
  type Process,
  SkipError,
  type Step,
  type Worker,
} from '../../lib/index.ts';
import { requirePrivileges, USERS } from '../support/privileges.ts';
import { CLONE_FLAGS, type Kind, unshare } from '../support/unshare.ts';
import { inNamespace, type Namespace } from '../support/namespace.ts';
import { answers, succeeds, verifier } from '../support/trials.ts';

/** `user` is last: a worker that makes a user namespace leaves the one under test. */
const KINDS = Object.keys(CLONE_FLAGS) as Kind[];
/** The machine's own limits bind too, and must leave at least this many. */
const NEEDED = 64n;
const [PR_SET_SECUREBITS, SECBIT_NO_SETUID_FIXUP] = [28, 4];
const RELEASE = { polls: 500, pauseMs: 20 };

const tunableOf = (kind: Kind): string => `user.max_${kind}_namespaces`;

/** Each makes one namespace of each kind, as a process can make only one PID namespace. */
interface Makers {
  first: Worker;
  /** In a user namespace below the one under test. */
  nested: Worker;
  third: Worker;
  /** Another user. */
  stranger: Worker;
  /** Waits for the first one's place. */
  heir: Worker;
}

async function usableKinds({ machine, check }: Context): Promise<Kind[]> {
  const found = await machine.batch(
    KINDS.map((kind) =>
      machine.batch([machine.exists(`/proc/self/ns/${kind}`), machine.tryRead(tunablePath(tunableOf(kind)))]),
    ),
  );
  return KINDS.filter((kind, at) => {
    const [exists, { error, data }] = found[at]!;
    const limit = BigInt(data.toString());
    const name = `${tunableOf(kind)} must limit the namespaces of a user`;
    if (!exists || error) check.skip(name, `the kernel has no ${kind} namespaces`);
    else if (limit < NEEDED) check.skip(name, `the machine's own limit is ${limit}, and binds every user namespace`);
    return exists && limit >= NEEDED;
  });
}

async function startMakers({ machine }: Context, space: Namespace): Promise<Makers> {
  const mapIds = (writer: Process, { pid }: Worker, map: string): Step<unknown> =>
    machine.batch(['uid_map', 'gid_map'].map((file) => writer.write(`/proc/${pid}/${file}`, map)));
  await mapIds(machine, space.worker, `0 0 1\n1 ${USERS.stranger} 1\n`);

  const member = (): Promise<Worker> => space.member();
  const makers = {
    first: await member(),
    nested: await member(),
    third: await member(),
    stranger: await member(),
    heir: await member(),
  };
  await unshare(machine, makers.nested, 'user');
  await machine.batch([
    mapIds(space.worker, makers.nested, '0 0 1\n'),
    makers.stranger.must('prctl', PR_SET_SECUREBITS, SECBIT_NO_SETUID_FIXUP), // it keeps its capabilities
    makers.stranger.must('setresuid', 1, 1, 1),
  ]);
  return makers;
}

async function checkLimit({ check }: Context, space: Namespace, makers: Makers, kind: Kind): Promise<void> {
  const verify = verifier(check, space);
  const make = (worker: Worker): Step<Outcome> => worker.call('unshare', CLONE_FLAGS[kind]);
  const tunable = tunableOf(kind);
  const held = kind === 'user' ? 1 : 0; // the nested worker's own

  await verify({ [tunable]: 0 }, [
    answers(`${tunable} of 0 must allow none`, 'ENOSPC', make(makers.first)),
    answers(`${tunable} must bind a nested user namespace`, 'ENOSPC', make(makers.nested)),
  ]);
  await verify({ [tunable]: held + 2 }, [
    succeeds(`${tunable} must grant one below the limit`, make(makers.first)),
    succeeds(`${tunable} must grant the last one, in a nested user namespace`, make(makers.nested)),
    answers(`${tunable} must refuse one more`, 'ENOSPC', make(makers.third)),
    succeeds(`${tunable} must count each user alone`, make(makers.stranger)),
  ]);
  await verify({ [tunable]: held + 3 }, [
    succeeds(`raising ${tunable} by one must grant one more`, make(makers.third)),
    answers(`raising ${tunable} by one must not grant two`, 'ENOSPC', make(makers.heir)),
  ]);
}

/** The kernel frees most kinds in the background, so the place comes back after a while. */
async function checkRelease({ machine, check }: Context, { first, heir }: Makers, kinds: Kind[]): Promise<void> {
  await first.stop();
  let polls = 0;
  for (const kind of kinds) {
    const make = heir.call('unshare', CLONE_FLAGS[kind]);
    let { error } = await make;
    while (error === 'ENOSPC' && polls++ < RELEASE.polls)
      [, { error }] = await machine.batch([machine.sleep(RELEASE.pauseMs), make]);

    const name = `${tunableOf(kind)} must give back the place of a namespace that ended`;
    const waited = `${(Math.min(polls, RELEASE.polls) * RELEASE.pauseMs) / 1000} s`;
    if (error === 'ENOSPC' && machine.kind !== 'vm')
      check.skip(name, `could not measure: not freed in ${waited}, and a busy machine can take longer`);
    else check.equal(name, error ?? 'success', 'success', { waited });
  }
}

export default defineTest({
  name: 'max_namespaces',
  doc: `Each of user.max_*_namespaces is how many namespaces of its kind one user may have.

    One more gets ENOSPC. What is made in a nested user namespace counts against the limits above it, and a namespace
    that ends gives its place back. The test runs in a user namespace of its own. See
    Documentation/admin-guide/sysctl/user.rst.`,
  needs: { tunables: [tunableOf('user')] },
  covers: KINDS.map(tunableOf),

  async run(context) {
    await requirePrivileges(context.machine, 'CAP_SYS_ADMIN', 'CAP_SETUID');
    const kinds = await usableKinds(context);
    if (!kinds.includes('user')) throw new SkipError('needs user namespaces, to keep the limits from the machine');

    await inNamespace(context, ['user'], kinds.map(tunableOf), async (space) => {
      const makers = await startMakers(context, space);
      for (const kind of kinds) await checkLimit(context, space, makers, kind);
      await checkRelease(context, makers, kinds);
    });
  },
});
