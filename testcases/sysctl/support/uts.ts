// The two names of a UTS namespace follow the same rules.
import { tunablePath } from '../../../lib/catalogue/names.ts';
import { type Context, output, type Step, text } from '../../../lib/index.ts';
import { inNamespace } from '../../support/namespace.ts';
import { verifier, yields } from '../../support/trials.ts';

const MOST_BYTES = 64;
/** Places in `struct utsname`, whose six fields have the same size. */
const FIELDS = { hostname: 1, domainname: 5 };

export async function checkName(
  context: Pick<Context, 'machine' | 'mem' | 'check'>,
  which: keyof typeof FIELDS,
): Promise<void> {
  const { machine, check } = context;
  const other = which === 'hostname' ? 'domainname' : 'hostname';
  const tunable = `kernel.${which}`;

  await inNamespace(context, ['uts'], [tunable, `kernel.${other}`], async (space) => {
    const { worker } = space;
    const verify = verifier(check, space);
    const uname = (field = which): Step<string> =>
      worker.call('uname', output(6 * (MOST_BYTES + 1))).map(({ data }) => {
        const start = FIELDS[field] * (MOST_BYTES + 1);
        return data.toString('latin1', start, start + MOST_BYTES + 1).split('\0')[0]!;
      });
    const longest = '0123456789abcdef'.repeat(MOST_BYTES / 16);

    await verify({ [`kernel.${other}`]: 'bystander', [tunable]: longest }, [
      yields('uname must report a name of 64 bytes whole', uname(), longest),
      yields(`the ${other} must stay as it was`, uname(other), 'bystander'),
    ]);
    await verify({ [tunable]: 'short.example' }, [
      yields('uname must report a shorter name, without its newline', uname(), 'short.example'),
    ]);
    await verify({ [tunable]: `${longest}x` }, [yields('a longer name must be cut at 64 bytes', uname(), longest)]);
    await verify({}, [
      worker.call(`set${which}`, text('by-call'), 'by-call'.length),
      yields(`the file must show what set${which} set`, space.get(tunable), 'by-call'),
    ]);

    // poll reports POLLERR unasked, so the `struct pollfd` needs only the descriptor.
    const fd = await worker.must('openat', 'AT_FDCWD', text(tunablePath(tunable)), 'O_RDONLY');
    const ready = (): Step<bigint> =>
      worker.call('ppoll', machine.ints(fd, 0), 1, machine.longs(0, 0), 0, 0).map(({ value }) => value);
    // A change in any namespace wakes every watcher, so only a VM is sure to be quiet.
    if (machine.kind === 'vm') await verify({}, [yields('poll must be silent while the name stays', ready(), 0n)]);
    await verify({ [tunable]: 'watched' }, [yields('poll must report a change of the name', ready(), 1n)]);
  });
}
