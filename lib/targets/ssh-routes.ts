// ssh's options. The user's config says where to go and how to log in; what else it asks for is meant for their own
// sessions, and would break ours or be harmed by it.
import { execa } from 'execa';
import { quote as shellQuote } from 'shlex';
import { SetupError } from '../base/errors.ts';
import { patienceSeconds } from '../base/patience.ts';
import type { SshAddress } from './options.ts';

/** Every client knows these. A master that we started would take the user's sessions with it when we end it. */
const ALWAYS = [
  ...['BatchMode=yes', 'ControlMaster=no', 'ClearAllForwardings=yes', 'ForwardX11=no'],
  ...['PermitLocalCommand=no', 'EscapeChar=none', 'LogLevel=INFO'],
];

/** Older clients refuse these, so each is given only if the config sets it. IgnoreUnknown would hide the user's own. */
const WHERE_SET = { remotecommand: 'none', stdinnull: 'no', sessiontype: 'default', forkafterauthentication: 'no' };

const UNSHARED = ['-o', 'ControlPath=none'];
const MOST_JUMPS = 10;

interface Host {
  /** ssh's arguments, up to the command. */
  args: string[];
  jump?: Host;
  proxyCommand?: string;
}

function commonOptions(): string[] {
  const timeout = `ConnectTimeout=${Math.ceil(patienceSeconds('SILENCE'))}`;
  return ['-T', ...[...ALWAYS, timeout].flatMap((option) => ['-o', option])];
}

/** The output of an ssh that connects nowhere, if it succeeds. */
async function ask(args: string[], cancelSignal: AbortSignal): Promise<string | undefined> {
  const timeout = Math.min(patienceSeconds('SILENCE') * 1000, 2 ** 30);
  const { failed, stdout } = await execa('ssh', args, { reject: false, stdin: 'ignore', timeout, cancelSignal });
  return failed ? undefined : stdout;
}

/** `before` holds the jump hosts that precede this one in a list, which replace its own. */
async function describeHost(name: string[], before: string[], depth: number, signal: AbortSignal): Promise<Host> {
  if (depth > MOST_JUMPS) throw new SetupError("the jump hosts in ssh's config form a loop: check ProxyJump");
  // With ForkAfterAuthentication, not even -G works without a command or -N.
  const config = (await ask(['-G', ...name], signal)) ?? (await ask(['-GN', ...name], signal)) ?? '';
  const setting = (key: string): string | undefined => new RegExp(`^${key} (.*)`, 'm').exec(config)?.[1];
  const overrides = Object.entries(WHERE_SET).filter(([key, wanted]) => (setting(key) ?? wanted) !== wanted);
  const args = [...commonOptions(), ...overrides.flatMap(([key, wanted]) => ['-o', `${key}=${wanted}`]), ...name];

  const jumps = before.length > 0 ? before : (setting('proxyjump')?.split(',') ?? []);
  const last = jumps.at(-1);
  if (last === undefined || last === 'none') return { args, proxyCommand: setting('proxycommand') };
  const [, user = '', host, port] = /^(?:ssh:\/\/)?(.*@)?\[?(.*?)\]?(?::(\d+))?$/.exec(last)!;
  const jump = await describeHost(nameOf({ destination: user + host, port }), jumps.slice(0, -1), depth + 1, signal);
  return { args, jump };
}

function nameOf({ destination, port }: SshAddress): string[] {
  return [...(port ? ['-p', port] : []), '--', destination];
}

/** Options do not reach the ssh that goes to a jump host, so its command is spelled out with them. */
function proxyOptions({ jump, proxyCommand = '' }: Host, sharing: string[]): string[] {
  const spelled = (words: string[]): string => words.map((word) => shellQuote(word)).join(' ');
  if (jump) {
    // Tokens such as %h in the next ssh's own command are for that ssh to expand.
    const further = proxyOptions(jump, sharing).map((word) => word.replaceAll('%', '%%'));
    const command = `ssh -W '[%h]:%p' ${spelled([...sharing, ...further, ...jump.args])}`;
    return ['-o', `ProxyCommand=${command}`, '-o', 'ProxyUseFdpass=no'];
  }
  const [, ssh, rest] = /^((?:\S*\/)?ssh)\s(.*)/.exec(proxyCommand) ?? [];
  return ssh ? ['-o', `ProxyCommand=${ssh} ${spelled([...sharing, ...commonOptions()])} ${rest}`] : [];
}

/**
 * ssh's arguments for each way to the machine, best first. A connection of our own cannot be a dead one from before a
 * panic. The user's masters come after it, for logins that need a second factor: the jump hosts', then the machine's.
 */
export async function* routesTo(address: SshAddress, signal: AbortSignal): AsyncGenerator<string[]> {
  const host = await describeHost(nameOf(address), [], 0, signal);
  yield [...UNSHARED, ...proxyOptions(host, UNSHARED), ...host.args];
  const sharedJumps = proxyOptions(host, []);
  if (sharedJumps.length > 0) yield [...UNSHARED, ...sharedJumps, ...host.args];
  if ((await ask(['-O', 'check', ...host.args], signal)) !== undefined) yield host.args;
}
