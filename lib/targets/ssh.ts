// A machine reached through the system's ssh. One connection uploads the helper and then carries its protocol.
import fs from 'node:fs';
import type { Readable } from 'node:stream';
import { execa } from 'execa';
import { quote as shellQuote } from 'shlex';
import { SetupError } from '../errors.ts';
import { patienceSeconds, settlesWithin } from '../patience.ts';
import { helperBinary } from './helper-binary.ts';
import { parseSshAddress, type SshAddress } from './options.ts';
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
  'echo : >"$dir/helper" && chmod 755 "$dir/helper" && "$dir/helper" 2>/dev/null && exec 3>"$dir/helper" 4<"$dir/helper" && found=yes;',
  'rm -rf "$dir"; [ "$found" ] && break; done;',
  '[ "$found" ] || { echo "tunecheck: no folder allows execution" >&2; exit 1; };',
  'echo; echo "tunecheck-machine $(uname -m)"; read -r size holder || exit;',
  'head -c "$size" >&3 && exec 3>&- && cd / && exec /proc/self/fd/4 serve "$holder"',
].join(' ');

const BECOME_ROOT =
  'if [ "$(id -u)" = 0 ]; then :; elif sudo -n true </dev/null 2>/dev/null; then exec sudo -n sh -c "$0"; fi; exec sh -c "$0"';

/** Reads past banners and the noise of login scripts. Undefined when the stream ends first. */
function readMachine(output: Readable): Promise<string | undefined> {
  return new Promise((resolve) => {
    let seen = '';
    const scan = (bytes: Buffer): void => {
      seen = seen.slice(-200) + bytes.toString('latin1');
      const machine = /\ntunecheck-machine (\S+)\n/.exec(seen)?.[1];
      if (machine === undefined) return;
      output.off('data', scan);
      resolve(machine);
    };
    output.on('data', scan).once('close', () => resolve(undefined));
  });
}

const CURES: [RegExp, string][] = [
  [/Host key verification failed/, 'Log in once with ssh to check and accept the host key.'],
  [/Permission denied \(/, 'Set up a key or an agent: tunecheck never asks for a password.'],
  [/no folder allows execution/, 'Mount one of /tmp, /var/tmp, /dev/shm, /run or the home folder without noexec.'],
];

function explainFailure(lastWords: string, timedOut: boolean): string {
  const cause = lastLines(lastWords, 10) || (timedOut ? 'no answer' : 'the connection closed');
  const cure = CURES.find(([symptom]) => symptom.test(lastWords))?.[1];
  return `cannot start the helper over ssh: ${cause}\n${cure ?? 'Check that plain ssh logs in there without a prompt.'}`;
}

async function open({ destination, port }: SshAddress, voice: Voice, signal: AbortSignal): Promise<Link> {
  const seconds = patienceSeconds('SILENCE');
  const child = execa(
    'ssh',
    [
      ...['-T', '-o', 'BatchMode=yes', '-o', `ConnectTimeout=${Math.ceil(seconds)}`, '-o', 'RemoteCommand=none'],
      ...(port ? ['-p', port] : []),
      ...['--', destination, `sh -c ${shellQuote(BECOME_ROOT)} ${shellQuote(UPLOAD)}`],
    ],
    // With no terminal and no askpass, not even a jump host, which BatchMode does not reach, can prompt.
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
    const greeting = readMachine(child.stdout);
    const answered = await settlesWithin(2 * seconds, greeting);
    const machine = answered ? await greeting : undefined;
    if (machine === undefined) throw new SetupError(explainFailure(await link.lastWords(), !answered));
    const helper = fs.readFileSync(await helperBinary(machine, voice.notify));
    child.stdin.write(`${helper.length} ${holderName()}\n`);
    child.stdin.write(helper);
    return link;
  } catch (error) {
    await link.destroy();
    throw error;
  } finally {
    signal.removeEventListener('abort', stop);
  }
}

export function sshTarget(url: string, traits: Pick<Target, 'disposable' | 'ltpRoot'>, voice: Voice): Target {
  const address = parseSshAddress(url);
  return { kind: 'ssh', emulated: false, ...traits, open: (signal) => open(address, voice, signal), explainFailure };
}
