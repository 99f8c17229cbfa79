import fs from 'node:fs';
import path from 'node:path';
import { scratchTrouble } from './scratch.ts';

const { S_IFDIR, S_IFREG, S_IFLNK, S_IFCHR } = fs.constants;

/** Writes an initramfs in the kernel's "newc" format, uncompressed because unpacking is slow under emulation. */
export class Cpio {
  readonly #fd: number;
  readonly #written = new Set(['/']);

  constructor(fd: number) {
    this.#fd = fd;
  }

  folder(name: string, mode = 0o755): void {
    this.#add(name, S_IFDIR | mode);
  }

  file(name: string, content: Uint8Array | string, mode = 0o644): void {
    this.#add(name, S_IFREG | mode, Buffer.from(content));
  }

  copy(name: string, source: string): void {
    this.#add(name, S_IFREG | 0o755, fs.readFileSync(source));
  }

  link(name: string, target: string): void {
    this.#add(name, S_IFLNK | 0o777, Buffer.from(target));
  }

  device(name: string, major: number, minor: number): void {
    this.#add(name, S_IFCHR | 0o666, undefined, [major, minor]);
  }

  end(): void {
    this.#write('TRAILER!!!', 0, Buffer.alloc(0), [0, 0]);
  }

  #add(name: string, mode: number, content: Buffer = Buffer.alloc(0), device = [0, 0]): void {
    if (this.#written.has(name)) return;
    this.folder(path.dirname(name));
    this.#written.add(name);
    this.#write(name.slice(1), mode, content, device);
  }

  #write(name: string, mode: number, content: Buffer, device: number[]): void {
    // inode, mode, uid, gid, links, mtime, size, two numbers of the file system's device, ours, name size, checksum
    const fields = [
      this.#written.size,
      mode,
      0,
      0,
      1,
      0,
      content.length,
      0,
      0,
      ...device,
      Buffer.byteLength(name) + 1,
      0,
    ];
    const header = Buffer.from(`070701${fields.map((field) => field.toString(16).padStart(8, '0')).join('')}${name}\0`);
    const padded = [header, content].flatMap((part) => [part, Buffer.alloc(-part.length & 3)]);
    try {
      // Unlike a bare write, this does not stop short in silence when the disk is full.
      for (const part of padded) fs.writeFileSync(this.#fd, part);
    } catch (error) {
      throw scratchTrouble(error);
    }
  }
}
