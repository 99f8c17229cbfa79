// The modules that users' settings commonly depend on. A guest is given those that its profile needs.

/** The files that a module brings, as paths. The first that fits counts. */
const BY_FILE: Record<string, RegExp> = {
  nf_conntrack: /^\/proc\/sys\/net\/(netfilter\/)?nf_conntrack_|^\/sys\/module\/nf_conntrack\//,
  br_netfilter: /^\/proc\/sys\/net\/bridge\//,
  ip_vs: /^\/proc\/sys\/net\/ipv4\/vs\//,
  ipv6: /^\/proc\/sys\/net\/ipv6\//,
  sctp: /^\/proc\/sys\/net\/sctp\//,
  mpls_router: /^\/proc\/sys\/net\/mpls\//,
  vrf: /^\/proc\/sys\/net\/vrf\//,
  sunrpc: /^\/proc\/sys\/sunrpc\//,
  lockd: /^\/proc\/sys\/fs\/nfs\/(nlm|nsm)_/,
  nfsv4: /^\/proc\/sys\/fs\/nfs\/(idmap_cache_timeout|nfs_callback_tcpport)/,
  nfs: /^\/proc\/sys\/fs\/nfs\//,
  xfs: /^\/proc\/sys\/fs\/xfs\//,
  fuse: /^\/proc\/sys\/fs\/fuse\//,
  md_mod: /^\/proc\/sys\/dev\/raid\//,
  cdrom: /^\/proc\/sys\/dev\/cdrom\//,
  scsi_mod: /^\/proc\/sys\/dev\/scsi\//,
  nvme_core: /^\/sys\/module\/nvme_core\//,
};

const CONGESTION = 'bbr bic cdg dctcp highspeed htcp hybla illinois lp nv scalable vegas veno westwood yeah'.split(' ');
const QUEUES = 'cake codel fq fq_codel fq_pie pie sfq'.split(' ');

/** The files whose values name modules. The kernel asks modprobe for those, which a guest does not have. */
const BY_VALUE = [
  { file: /\/tcp_(allowed_)?congestion_control$/, prefix: 'tcp_', values: CONGESTION },
  { file: /\/default_qdisc$/, prefix: 'sch_', values: QUEUES },
];

export function moduleOfFile(path: string): string | undefined {
  return Object.keys(BY_FILE).find((module) => BY_FILE[module]!.test(path));
}

export function modulesOfValue(path: string, value: string): string[] {
  return BY_VALUE.filter(({ file }) => file.test(path)).flatMap(({ prefix, values }) =>
    value.split(/\s+/).flatMap((word) => (values.includes(word) ? prefix + word : [])),
  );
}
