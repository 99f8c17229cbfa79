// A machine reached through the system's ssh. One connection uploads the helper and then carries its protocol.
import fs from 'node:fs';
import type { Readable } from 'node:stream';
import { execa } from 'execa';
import { quote as shellQuote } from 'shlex';
import { SetupError } from '../base/errors.ts';
import { patienceSeconds, settlesWithin } from '../base/patience.ts';
import { helperBinary } from './helper-binary.ts';
import { parseSshAddress } from './options.ts';
import { routesTo } from './ssh-routes.ts';
import type { Link, Target, Voice } from './target.ts';
import { holderName, keepTail, lastLines, letNodeExit, TRANSPORT } from './transport.ts';

/**
 * Runs on the target, as root where sudo allows. The helper's file is unlinked before it is even written, so nothing
 * stays behind however the run ends. `head` cannot read too far: the controller waits for the helper's greeting.
 * It is one line without quotes of its own, so that it passes through any login shell.
 */
const UPLOAD = [
  'for base in "${TMPDIR:-/tmp}" /var/tmp /dev/shm /run "$HOME"; do',
  'dir=$(mktemp -d "$base/tunecheck.XXXXXX" 2>/dev/null) || continue;',
  'head -c 2000000 /dev/zero >"$dir/helper" 2>/dev/null &&', // room for it
  'echo : >"$dir/helper" && chmod 755 "$dir/helper" && "$dir/helper" 2>/dev/null && exec 3>"$dir/helper" 4<"$dir/helper" && found=yes;',
  'rm -rf "$dir"; [ "$found" ] && break; done;',
  '[ "$found" ] || { echo "tunecheck: no folder allows execution" >&2; exit 1; };',
  'echo; echo "tunecheck-machine $(uname -m)"; read -r size holder || exit;',
  'head -c "$size" >&3 && exec 3>&- && cd / && exec /proc/self/fd/4 serve "$holder"',
].join(' ');

/** Asks sudo for just what the upload needs: a shell that may start programs. A refusal is passed on as one line. */
const BECOME_ROOT = [
  'upload=$1; if [ "$(id -u)" != 0 ]; then',
  'said=$(sudo -n sh -c "sh -c :" </dev/null 2>&1) && exec sudo -n sh -c "$upload";',
  'set -f; set -- ${said:-exit status $?}; echo; printf %s "tunecheck-sudo $*"; echo; fi;',
  'exec sh -c "$upload"',
].join(' ');

interface Greeting {
  machine: string;
  sudoRefusal?: string;
}

/** Reads past banners and the noise of login scripts. Undefined when the stream ends first. */
function readGreeting(output: Readable): Promise<Greeting | undefined> {
  return new Promise((resolve) => {
    let seen = Buffer.alloc(0);
    const scan = (bytes: Buffer): void => {
      seen = Buffer.concat([seen.subarray(-16 * 1024), bytes]);
      const machine = /\ntunecheck-machine (\S+)\n/.exec(seen.toString())?.[1];
      if (machine === undefined) return;
      output.off('data', scan);
      const said = /\ntunecheck-sudo ([^\n]{1,1000})/.exec(seen.toString())?.[1];
      resolve({ machine, sudoRefusal: said && `trying sudo gave "${said}"` });
    };
    output.on('data', scan).once('close', () => resolve(undefined));
  });
}

/** ssh got no answer from the machine's shell, so another route may be worth a try. */
class UnreachedError extends SetupError {}

const CURES: [RegExp, string][] = [
  [/Host key verification failed/, 'Log in once with ssh to check and accept the host key.'],
  [
    /Permission denied \(/,
    'Set up a key or an agent, or log in first with ControlMaster: tunecheck never asks for a password.',
  ],
  [
    /no folder allows execution/,
    'One of /tmp, /var/tmp, /dev/shm, /run or the home folder needs 2 MB free, and no noexec.',
  ],
  [/built for a newer CPU/, 'See "Older CPUs" in docs/install.md.'],
];

function explainFailure(lastWords: string, timedOut: boolean): string {
  const cause = lastLines(lastWords, 10) || (timedOut ? 'no answer' : 'the connection closed');
  const cure = CURES.find(([symptom]) => symptom.test(lastWords))?.[1];
  return `cannot start the helper over ssh: ${cause}\n${cure ?? 'Check that plain ssh logs in there without a prompt.'}`;
}

async function connect(route: string[], voice: Voice, signal: AbortSignal): Promise<Greeting & { link: Link }> {
  signal.throwIfAborted();
  const child = execa(
    'ssh',
    [...route, `sh -c ${shellQuote(BECOME_ROOT)} sh ${shellQuote(UPLOAD)}`],
    // With no terminal and no askpass, not even a proxy command, which BatchMode does not reach, can prompt.
    { ...TRANSPORT, env: { SSH_ASKPASS_REQUIRE: 'never' } },
  );
  const errors = keepTail(child.stderr);
  letNodeExit(child);
  const link: Link = {
    input: child.stdin,
    output: child.stdout,
    lastWords: () => settlesWithin(1, child).then(errors),
    destroy: async () => {
      child.stdin.destroy();
      child.kill();
      await settlesWithin(5, child);
    },
  };

  const stop = (): void => void child.kill();
  signal.addEventListener('abort', stop);
  try {
    if (child.pid === undefined) throw new SetupError('ssh is not installed: apt-get install openssh-client');
    const reading = readGreeting(child.stdout);
    const answered = await settlesWithin(2 * patienceSeconds('SILENCE'), reading);
    const greeting = answered ? await reading : undefined;
    if (!greeting) throw new UnreachedError(explainFailure(await link.lastWords(), !answered));
    const helper = fs.readFileSync(await helperBinary(greeting.machine, voice.notify));
    child.stdin.write(`${helper.length} ${holderName()}\n`);
    child.stdin.write(helper);
    return { ...greeting, link };
  } catch (error) {
    await link.destroy();
    throw error;
  } finally {
    signal.removeEventListener('abort', stop);
  }
}

export function sshTarget(url: string, traits: Pick<Target, 'disposable' | 'ltpRoot'>, voice: Voice): Target {
  const address = parseSshAddress(url);
  // Once a route has worked it is kept: while the machine is away, another could only lead to a dead master.
  let proven: string[] | undefined;

  async function open(signal: AbortSignal): Promise<Link> {
    let failure: unknown;
    for await (const route of proven ? [proven] : routesTo(address, signal)) {
      try {
        const { link, sudoRefusal } = await connect(route, voice, signal);
        proven = route;
        target.sudoRefusal = sudoRefusal;
        return link;
      } catch (error) {
        if (!(error instanceof UnreachedError)) throw error;
        failure = error;
      }
    }
    throw failure;
  }

  const target: Target = { kind: 'ssh', emulated: false, ...traits, open, explainFailure };
  return target;
}
