// The one place that turns the names of tunables into paths, and back.
import { posix } from 'node:path';
import { BrokenError } from '../base/errors.ts';
import { quote } from '../base/units.ts';

export const SYSCTL = '/proc/sys/';
export const MM = '/sys/kernel/mm/';
export const NODES = '/sys/devices/system/node/';

/** How a name begins, with slashes, and how its path does. The first that fits counts. */
const PLACES = [
  ['mm/node', `${NODES}node`],
  ['mm/', MM],
  ['', SYSCTL],
] as const;

/** Where each kind of instance stands in a dotted name, and what an entry has there. */
const INSTANCES = {
  interface: [/(?<=^net\.\w+\.(?:conf|neigh)\.)[^.]+(?=\.)/, '*'],
  node: [/(?<=^mm\.(?:mempolicy\.weighted_interleave\.)?)node(?:\d+|\*)(?=\.|$)/, 'node*'],
  CPU: [/(?<=^kernel\.sched_domain\.)cpu(?:\d+|\*)(?=\.)/, 'cpu*'],
  'scheduling domain': [/(?<=^kernel\.sched_domain\.[^.]+\.)domain(?:\d+|\*)(?=\.)/, 'domain*'],
  'CMA area': [/(?<=^mm\.cma\.)[^.]+(?=\.)/, '*'],
  'page size': [/(?<=^mm\..*)hugepages-(?:\d+kB|\*)(?=\.)/, 'hugepages-*'],
} as const;

export type Instance = keyof typeof INSTANCES;

/** An interface's name may hold dots and other signs. It is all between `conf` and the last part. */
const PER_INTERFACE = /^(net[./]\w+[./](?:conf|neigh))[./]([^\s./]\S*)[./]([\w-]+)$/;

export const areaOf = (name: string): string => name.replace(/\..*/s, '');

/** What a tunable exists once for, beside a namespace or a cgroup. */
export function instancesOf(name: string): Instance[] {
  return (Object.keys(INSTANCES) as Instance[]).filter((kind) => INSTANCES[kind][0].test(name));
}

/** The name that the entry of an instance has: `net.ipv4.conf.*.rp_filter`, or `memory.max` for a group's path. */
export function entryName(name: string): string {
  if (name.startsWith('/')) return /\/(memory\.[\w.]+)$/.exec(name)?.[1] ?? name;
  return Object.values(INSTANCES).reduce((general, [place, star]) => general.replace(place, star), name);
}

function withSlashes(name: string): string {
  const [, folder, device, file] = PER_INTERFACE.exec(name) ?? [];
  if (folder && device) return `${folder.replaceAll('.', '/')}/${device.replaceAll('/', '.')}/${file}`;
  if (!/^[\w*-]+([./][\w*-]+)*$/.test(name)) throw new BrokenError(`${quote(name)} is not the name of a tunable`);
  return /[./]/.test(name) ? name.replaceAll('.', '/') : `vm/${name}`;
}

/** The path for a name, in which each `*` stays. */
export function pathPattern(name: string): string {
  if (name.startsWith('/')) return posix.normalize(name);
  if (areaOf(name) === 'memory' && name !== 'memory')
    throw new BrokenError(`each cgroup has its own ${name}: give the path, such as \`\${group.path}/${name}\``);
  const slashed = withSlashes(name);
  const [start, folder] = PLACES.find(([start]) => slashed.startsWith(start))!;
  return folder + slashed.slice(start.length);
}

/** Takes `overcommit_memory` (under vm), `vm.overcommit_memory`, `vm/overcommit_memory`, `mm.ksm.run` or a full path. */
export function tunablePath(name: string): string {
  if (name.startsWith('/') || !name.includes('*')) return pathPattern(name);
  const kinds = instancesOf(name).join(' and ');
  throw new BrokenError(
    kinds
      ? `there is a ${name} for each ${kinds}: name one in place of *`
      : `${quote(name)} is not the name of a tunable`,
  );
}

/** The dotted name for a path. As in sysctl, a dot in an interface's name becomes a slash. Any other path is its own name. */
export function tunableName(path: string): string {
  const [start, folder] = PLACES.find(([, folder]) => path.startsWith(folder)) ?? [];
  if (folder === undefined) return path;
  return (start + path.slice(folder.length)).replace(/[./]/g, (sign) => (sign === '/' ? '.' : '/'));
}
