import { type Cgroup, memoryCgroup } from './cgroup.ts';
import { Helper } from './helper.ts';
import { loadGuestModule } from './modules.ts';
import { addSwap, diskFile, ipcKey, mount, tempDir } from './resources.ts';
import { expectPanic, reboot } from './restart.ts';
import { setAffinity, startWorker, type Worker, type WorkerOptions } from './worker.ts';

/** The machine under test. Whatever is made through it is removed when the test ends, however it ends. */
export class Machine extends Helper {
  /**
   * Keeps the helper on one CPU until the test ends, and with it each later worker that names no CPU of its own.
   * Steps then wait for no other CPU to wake, which makes them several times faster under emulation.
   */
  async stayOn(cpu: number): Promise<void> {
    this.session.used.affinity = true;
    await setAffinity(this, this, [cpu]);
  }

  /** Starts a worker. */
  worker(options: WorkerOptions = {}): Promise<Worker> {
    return startWorker(this, options);
  }

  /** Makes a folder that only root can write to, and gives its path. */
  tempDir(): Promise<string> {
    return tempDir(this);
  }

  /** Mounts a virtual file system such as `tmpfs` on a new folder, and gives its path. Skips if the kernel refuses. */
  mount(type: string, options = ''): Promise<string> {
    return mount(this, type, options);
  }

  /** The path of a blank file or disk of at least this size that is not held in RAM. Skips if there is none. */
  diskFile(bytes: bigint): Promise<string> {
    return diskFile(this, bytes);
  }

  /** Adds exactly this much swap, in whole pages. Skips if the machine cannot have it. */
  addSwap(bytes: bigint): Promise<void> {
    return addSwap(this, bytes);
  }

  /**
   * Makes a memory cgroup, of this version or of any. Skips if the machine lacks it; only a disposable one mounts v1 anew.
   * Ask for a version before anything else: a VM is rebooted if the other version will not let go of the controller.
   */
  memoryCgroup(version?: 1 | 2): Promise<Cgroup> {
    return memoryCgroup(this, version);
  }

  /** An unused System V key. An object of this kind that is made with it will be removed. */
  ipcKey(kind: 'shm' | 'msg' | 'sem'): Promise<number> {
    return ipcKey(this, kind);
  }

  /**
   * Loads a module, if this is a guest that carries it. Any other machine is left as it is.
   * @internal
   */
  loadModule(name: string): Promise<void> {
    return loadGuestModule(this, name);
  }

  /** The kernel's messages since the test began. */
  kernelLog(): Promise<string> {
    return this.session.kernelLog.read(this);
  }

  /**
   * Runs something that should panic a disposable machine. Gives the console's text if it did, and undefined if the
   * kernel lived. After a panic the machine is booted again, without the test's workers and settings. Over ssh there is
   * no console: a restart counts as the panic, and the text says no more than that.
   */
  expectPanic(action: () => PromiseLike<unknown>): Promise<string | undefined> {
    return expectPanic(this, action);
  }

  /** Boots a disposable machine afresh, after a change that cannot be taken back. */
  reboot(): Promise<void> {
    return reboot(this);
  }
}
