import type { Readable, Writable } from 'node:stream';

export type TargetKind = 'vm' | 'local' | 'ssh';

/** What a fresh guest holds for the controller to set up. */
export interface GuestLayout {
  /** Module files for disks, loaded only when a disk is first needed. */
  diskModules: string[];
  /** For each module that tests may ask for, its file and those that it needs, in load order. */
  spareModules: Record<string, string[]>;
  swap?: { device: string; bytes: number; required: boolean };
  /** Blank disks that tests may use. */
  spareDisks: string[];
  /** A file system that holds the LTP install. */
  ltp?: { device: string; folder: string };
  hasBusybox: boolean;
}

/** A running helper, seen as two byte streams. */
export interface Link {
  input: Writable;
  output: Readable;
  /** What the machine or the transport said last, once the link is down: a console's tail, or ssh's complaint. */
  lastWords(): Promise<string>;
  /** Ends the transport and waits until it is gone. A helper on a real machine restores by itself. */
  destroy(): Promise<void>;
  guest?: GuestLayout;
}

/** A machine that a helper can be started on, more than once. */
export interface Target {
  kind: TargetKind;
  emulated: boolean;
  /** Nothing on it matters: a VM, or an ssh target that the user has said so of. */
  disposable: boolean;
  /** Where the LTP install is on the machine itself. */
  ltpRoot?: string;
  /** Set by `open()` where sudo would not give root: its own words, on one line. */
  sudoRefusal?: string;
  open(signal: AbortSignal): Promise<Link>;
  /** The cause and the cure, for a link that went down before the helper answered. */
  explainFailure(lastWords: string, timedOut: boolean): string;
}

/** How a target talks to the user. */
export interface Voice {
  notify: (text: string) => void;
  console: (bytes: Uint8Array) => void;
}
