// Finishes a guest's boot: swap, a shell's tools and the LTP disk. None of it is undone, as the guest is thrown away.
import { SetupError } from '../base/errors.ts';
import { text } from '../protocol/arguments.ts';
import type { GuestLayout } from '../targets/target.ts';
import type { Helper } from './helper.ts';
import { findGuestDisk, swapOn } from './resources.ts';

const NO_DRIVER = 'the kernel has no virtio block driver (CONFIG_VIRTIO_PCI, CONFIG_VIRTIO_BLK)';

const USERLAND = [
  'busybox --install -s /bin',
  'mkdir -p /dev/pts /dev/shm',
  'mount -t devpts devpts /dev/pts',
  'mount -t tmpfs shm /dev/shm',
  'ln -s /proc/self/fd /dev/fd',
  'ln -s fd/0 /dev/stdin; ln -s fd/1 /dev/stdout; ln -s fd/2 /dev/stderr',
  'ifconfig lo up',
  'mkdir -p /usr/bin; ln -s /bin/busybox /usr/bin/env',
].join('; ');

export async function setUpGuest(machine: Helper, guest: GuestLayout, warn: (text: string) => void): Promise<void> {
  const { swap, ltp } = guest;
  if (swap) {
    const found = await findGuestDisk(machine, swap.device);
    const error = found ? await swapOn(machine, swap.device, BigInt(swap.bytes)) : NO_DRIVER;
    const cause = error === 'ENOSYS' ? 'the kernel was built without CONFIG_SWAP' : error;
    if (cause && swap.required) throw new SetupError(`cannot give the guest swap: ${cause}. Use --swap 0.`);
    if (cause) warn(`the guest has no swap: ${cause}`);
  }
  if (guest.hasBusybox) await machine.op(['run', text('/'), text(USERLAND)]);
  if (ltp) {
    const found = await findGuestDisk(machine, ltp.device);
    const { error } = await machine.call('mount', text(ltp.device), text(ltp.folder), text('ext4'), 0, 0);
    const cause = !found ? NO_DRIVER : error === 'ENODEV' ? 'the kernel has no ext4 (CONFIG_EXT4_FS)' : error;
    if (cause) throw new SetupError(`cannot bring --ltp-root into the guest: ${cause}`);
  }
}
