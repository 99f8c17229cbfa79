// A guest that stands for a user's own test machine. `--target ssh://` reaches it through a forwarded loopback port,
// and `--target local` runs inside it, so neither ever touches the kernel that the tests themselves run on.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';
import { parseBytes } from '../../lib/base/units.ts';
import { resolveKernel } from '../../lib/kernels/index.ts';
import { keepTail, TRANSPORT } from '../../lib/targets/transport.ts';
import { WATCHED } from '../../lib/targets/vm/index.ts';
import { findProgram, findQemu, machineArguments, whyNoKvm } from '../../lib/targets/vm/qemu.ts';
import { namelessFile } from '../../lib/targets/vm/scratch.ts';
import { type Running, tunecheck, until } from './cli.ts';
import { buildLabImage } from './lab-image.ts';
import { freePort, Relay } from './relay.ts';
import { PRINT_STATE } from './snapshot.ts';

export interface LabOptions {
  memory?: string;
  /** More of the host's files or folders, by their place in the guest. */
  extras?: Record<string, string>;
}

function writeSsh(folder: string, config: string): void {
  fs.writeFileSync(`${folder}/ssh`, `#!/bin/sh\nexec ${findProgram('ssh')} -F '${config}' "$@"\n`, { mode: 0o755 });
}

export class Lab {
  /** A scratch folder on the host. */
  readonly dir = fs.mkdtempSync(path.join(os.tmpdir(), 'tunecheck-lab-'));
  /** Puts first on PATH an `ssh` that knows the guest as `lab` (through the relay) and `lab-direct`. */
  readonly env = { PATH: `${this.dir}/bin:${process.env.PATH}` };
  relay!: Relay;
  #stop = (): void => {};

  static async start(options: LabOptions = {}): Promise<Lab> {
    const lab = new Lab();
    await lab.#boot(options).catch((error: unknown) => {
      lab.close();
      throw error;
    });
    return lab;
  }

  /** Runs a shell command in the guest, on a connection of its own that no test breaks. */
  sh(command: string, user = 'root'): Running {
    return execa(`${this.dir}/bin/ssh`, [`${user}@lab-direct`, command], { reject: false, all: true, input: '' });
  }

  /** Runs tunecheck on the host. */
  tunecheck(args: string[], env: Record<string, string> = {}): Running {
    return tunecheck(args, { cwd: this.dir, env: { ...this.env, ...env } });
  }

  /** A PATH whose `ssh` reads these lines before the lab's own config. */
  withSshConfig(lines: string[]): { PATH: string } {
    const folder = fs.mkdtempSync(path.join(this.dir, 'ssh-'));
    fs.writeFileSync(`${folder}/config`, [...lines, 'Host *', `Include ${this.dir}/ssh_config`, ''].join('\n'));
    writeSsh(folder, `${folder}/config`);
    return { PATH: `${folder}:${process.env.PATH}` };
  }

  async snapshot(): Promise<string> {
    const { stdout, failed, all } = await this.sh(PRINT_STATE);
    if (failed) throw new Error(`cannot take a snapshot: ${all}`);
    return stdout;
  }

  /** Waits until no helper runs in the guest, nor the shell that uploads one. */
  async idle(): Promise<void> {
    const isBusy = "grep -qsE '^tunecheck-(help|guard)|tunecheck[-]machine' /proc/[0-9]*/comm /proc/[0-9]*/cmdline";
    await this.sh(`for _ in $(seq 600); do ${isBusy} || exit; sleep 0.1; done`);
  }

  close(): void {
    this.#stop();
    this.relay?.close();
    fs.rmSync(this.dir, { recursive: true, force: true });
  }

  async #boot({ memory = '1G', extras = {} }: LabOptions): Promise<void> {
    const kernel = await resolveKernel('debian:6.1', 'x86_64', console.error);
    const testcases = { '/opt/testcases': path.join(import.meta.dirname, 'testcases') };
    const files = [await buildLabImage(this.dir, kernel, { ...testcases, ...extras }), namelessFile(2 ** 28)];
    const port = await freePort();
    const shape = {
      arch: 'x86_64',
      memoryBytes: parseBytes(memory, 'memory'),
      cpus: 2,
      numaNodes: 1,
      append: '',
    } as const;
    const args = [
      ...machineArguments(shape, kernel.image, !whyNoKvm('x86_64')),
      ...['-initrd', '/dev/fd/4', '-drive', 'if=virtio,format=raw,cache=unsafe,file=/dev/fd/5'],
      ...[
        '-netdev',
        `user,id=net,restrict=on,hostfwd=tcp:127.0.0.1:${port}-:22`,
        '-device',
        'virtio-net-pci,netdev=net,romfile=',
      ],
    ];
    const stdio = ['ignore', 'pipe', 'pipe', 'pipe', ...files] as unknown as ['ignore', 'pipe', 'pipe'];
    const qemu = execa('sh', ['-c', WATCHED, 'qemu', findQemu('x86_64'), ...args], { ...TRANSPORT, stdio });
    const consoleTail = keepTail(qemu.stdout, qemu.stderr);
    this.#stop = () => void process.kill(-qemu.pid!, 'SIGKILL');
    this.relay = new Relay(port);
    this.#configureSsh(port, await this.relay.listen());
    await until('sshd answers', async () => !(await this.sh('true')).failed).catch(() => {
      throw new Error(`the lab guest did not come up:\n${consoleTail()}`);
    });
  }

  #configureSsh(port: number, relayPort: number): void {
    const { dir } = this;
    const config = [
      ...[
        'Host lab-direct',
        `Port ${port}`,
        'ConnectTimeout 2',
        'ServerAliveInterval 30',
        'ControlMaster auto',
        `ControlPath ${dir}/%r`,
        'ControlPersist 60',
      ],
      ...['Host stranger', 'HostKeyAlias stranger'],
      ...[
        'Host *',
        'HostName 127.0.0.1',
        `Port ${relayPort}`,
        'User root',
        `IdentityFile ${dir}/key`,
        'IdentitiesOnly yes',
      ],
      ...['HostKeyAlias lab', `UserKnownHostsFile ${dir}/known_hosts`],
    ];
    fs.writeFileSync(`${dir}/ssh_config`, `${config.join('\n')}\n`);
    fs.writeFileSync(`${dir}/known_hosts`, `lab ${fs.readFileSync(`${dir}/key.pub`, 'utf8')}`);
    fs.mkdirSync(`${dir}/bin`);
    writeSsh(`${dir}/bin`, `${dir}/ssh_config`);
  }
}
