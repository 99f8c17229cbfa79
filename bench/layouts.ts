// Healthy machines that are set up oddly, drawn from a seed. Each trait is chosen apart from the others.
import fc from 'fast-check';

export interface Layout {
  /** Flags of `tunecheck run`. */
  args: string[];
  /** A shell command for each boot of the guest. */
  prelude: string;
}

interface Hardware {
  mebibytes: number;
  cpus: number;
  nodes: number;
}

/** Words for the kernel's command line, a shell command, a profile, or nothing where the hardware has no room for the trait. */
type Trait = (hardware: Hardware) => { append?: string; prelude?: string; profile?: string } | false;

const boot =
  (append: string): Trait =>
  () => ({ append });
const shell =
  (prelude: string): Trait =>
  () => ({ prelude });
const hugePages = (mebibytes: number): number => Math.floor(mebibytes / 2);

const CGROUPS = '/sys/fs/cgroup';
const V2 = `mount -t cgroup2 none ${CGROUPS}`;
const v1 = (controllers: string): string => `mkdir /v1; mount -t cgroup -o ${controllers} none /v1 2>/dev/null`;
/** Moves the helper, which is the shell's parent, into a group with this limit. */
const confined = (file: string, limit: string): string =>
  `${V2}; cd ${CGROUPS}; echo +${file.split('.')[0]} >cgroup.subtree_control; mkdir jail; echo ${limit} >jail/${file}; echo $PPID >jail/cgroup.procs`;
const offline = (cpu: number): string => `echo 0 >/sys/devices/system/cpu/cpu${cpu}/online`;

const TRAITS: Record<string, Trait[]> = {
  zones: [
    ({ mebibytes }) => ({ append: `kernelcore=${Math.max(mebibytes / 4, 192)}M` }),
    ({ mebibytes }) => ({ append: `movablecore=${mebibytes / 4}M` }),
    ({ mebibytes }) => ({ append: `cma=${mebibytes / 8}M` }),
    ({ mebibytes }) => ({ append: `cma=${mebibytes / 16}M movablecore=25%` }),
  ],
  // The last node keeps its CPUs, and none of its memory.
  memorylessNode: [
    ({ mebibytes, nodes }) => nodes > 2 && { append: `mem=${Math.floor(mebibytes / nodes) * (nodes - 1)}M` },
  ],
  pools: [
    boot('hugepages=8'),
    ({ mebibytes }) => ({ append: `hugepages=${hugePages(mebibytes / 4)}` }),
    ({ mebibytes, nodes }) =>
      nodes > 1 && { append: `hugepagesz=2M hugepages=1:${hugePages((mebibytes / nodes) * 0.9)}` },
    boot('hugepages=4 sysctl.vm.nr_overcommit_hugepages=4'),
  ],
  memory: [
    boot('sysctl.vm.zone_reclaim_mode=1'),
    boot('sysctl.vm.watermark_scale_factor=500'),
    boot('sysctl.vm.lowmem_reserve_ratio="32 32 32"'),
    ({ mebibytes }) => ({ prelude: `dd if=/dev/zero of=/ballast bs=1M count=${mebibytes / 8} 2>/dev/null` }),
  ],
  transparentHugePages: [
    boot('transparent_hugepage=never'),
    boot('transparent_hugepage=madvise'),
    boot('thp_anon=16K-2M:always'),
  ],
  options: [
    boot('init_on_free=1 page_alloc.shuffle=1 norandmaps'),
    boot('psi=0 swapaccount=0 cgroup.memory=nokmem'),
    boot('lockdown=confidentiality preempt=full threadirqs'),
    boot('hugetlb_free_vmemmap=on ipcmni_extend stack_guard_gap=1024'),
    // What a shell command sets, tunecheck puts back.
    () => ({ profile: 'bench/layouts/other-lru.conf' }),
  ],
  cpus: [
    ({ cpus }) => cpus > 1 && { prelude: offline(1) },
    ({ cpus }) => cpus > 1 && { prelude: offline(cpus - 1) },
    ({ cpus }) => cpus > 1 && { append: `maxcpus=${cpus - 1}` },
    ({ cpus }) => cpus > 1 && { append: `isolcpus=${cpus - 1}` },
    ({ cpus }) => cpus > 1 && { append: 'isolcpus=0' },
    boot('possible_cpus=16'),
    ({ cpus }) => cpus > 1 && { append: `nohz_full=1-${cpus - 1}` },
  ],
  swapping: [boot('zswap.enabled=1'), boot('sysctl.vm.swappiness=0'), boot('sysctl.vm.page-cluster=0')],
  cgroups: [
    shell(`${V2} -o nsdelegate,memory_recursiveprot; echo +memory >${CGROUPS}/cgroup.subtree_control`),
    shell(`${V2} -o memory_localevents`),
    shell(`${V2}; mount -o remount,bind,ro ${CGROUPS}`),
    shell(v1('memory')),
    shell(v1('memory,cpu')),
    shell(`${v1('memory,cpu')} && mkdir /v1/left && umount /v1`),
    shell(v1('memory,cpuset')),
    shell(confined('memory.max', '200M')),
    ({ nodes }) => nodes > 1 && { prelude: confined('cpuset.mems', '0') },
    boot('cgroup_disable=memory'),
    boot('cgroup_no_v1=all'),
  ],
  files: [
    shell('mount -t tmpfs -o size=64k,mode=1777 full /tmp; dd if=/dev/zero of=/tmp/filler 2>/dev/null'),
    shell('mount -t tmpfs -o noexec,nosuid,nodev,mode=1777 strict /tmp'),
    shell('for disk in /sys/block/vd*; do echo 8192 >$disk/queue/read_ahead_kb; done 2>/dev/null'),
  ],
};

/** In half of the layouts a trait is left as it is. */
const traits = Object.values(TRAITS).map((choices) =>
  fc.oneof(
    fc.constant<Trait>(() => false),
    fc.constantFrom(...choices),
  ),
);

const layout = fc
  .record({
    // From 3 GB, some memory lies above 4 GB, in a third zone.
    mebibytes: fc.constantFrom(512, 512, 512, 768, 768, 768, 1024, 1024, 1024, 3072),
    cpus: fc.constantFrom(1, 2, 2, 3, 4),
    nodes: fc.constantFrom(1, 1, 2, 2, 3),
    swap: fc.constantFrom('0', '0', '32M', '128M'),
    chosen: fc.tuple(...traits),
  })
  .map(({ chosen, swap, ...hardware }): Layout => {
    const parts = chosen.map((trait) => trait(hardware) || {});
    const append = parts.flatMap((part) => part.append ?? []).join(' ');
    const profile = parts.find((part) => part.profile)?.profile ?? '';
    const { mebibytes, cpus, nodes } = hardware;
    const flags = { memory: `${mebibytes}M`, cpus, numa: nodes, swap, append, profile };
    return {
      args: Object.entries(flags).flatMap(([flag, value]) => (value === '' ? [] : [`--${flag}`, `${value}`])),
      prelude: parts.flatMap((part) => part.prelude ?? []).join('; '),
    };
  });

export function drawLayouts(seed: number, count: number): Layout[] {
  return fc.sample(fc.noBias(layout), { seed, numRuns: count });
}
