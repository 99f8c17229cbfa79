// Distributions split a kernel over several packages. This finds the others of a set, by their headers, in the folder
// of the one that was named.
import path from 'node:path';
import { isFile } from '../base/files.ts';
import { type Package, parsePackage } from './apt.ts';
import { digest, fileDigest, listFolder, remembered } from './cache.ts';
import { archiveOf, readHead } from './formats.ts';
import { readRpm } from './rpm.ts';
import { runTool } from './tools.ts';

export interface PackageSet {
  files: string[];
  /** The package that would have the image, if none of the files does. */
  imagePackage?: string;
  /** The one that would have the modules, if none of the files has any. */
  modulePackage?: string;
  /** Packages of modules that the set depends on, and that are not there. */
  missing?: string[];
}

interface Member {
  /** What the packages of one kernel have in common. */
  stem: string;
  role: string;
}

interface Convention {
  read: (file: string) => Promise<Package | undefined> | Package | undefined;
  memberOf: (name: string) => Member | undefined;
  /** The packages to name when the image or the modules turn out to be absent. */
  likelyParts: (member: Member, depends: string[]) => { image: string; modules?: string };
}

const CONVENTIONS: Record<'deb' | 'rpm', Convention> = {
  deb: {
    async read(file) {
      const { failed, output } = await runTool('dpkg-deb', ['--field', file]);
      return failed ? undefined : parsePackage(output.toString());
    },
    memberOf(name) {
      const [, role, stem] =
        /^linux-(image|binary|base|modules|modules-extra)(?:-unsigned)?-(\d.*?)(?:-unsigned)?$/.exec(name) ?? [];
      return role && stem ? { stem, role } : undefined;
    },
    likelyParts: ({ stem, role }, depends) => ({
      // Only the layout with linux-binary has a linux-base for each release.
      image: `linux-${role === 'base' || depends.includes(`linux-base-${stem}`) ? 'binary' : 'image'}-${stem}`,
      modules: role === 'image' ? undefined : `linux-modules-${stem}`,
    }),
  },
  rpm: {
    read: readRpm,
    memberOf(name) {
      const [, stem, role = 'main'] = /^(.+?)(?:-(core|modules|modules-core|modules-extra))?$/.exec(name) ?? [];
      return stem ? { stem, role } : undefined;
    },
    likelyParts: ({ stem, role }) => ({
      image: `${stem}-core`,
      modules: role === 'main' ? undefined : `${stem}-modules`,
    }),
  },
};

/** Ubuntu adds `+1` to the version of an image that it signs again. */
function sameBuild(a: Package, b: Package): boolean {
  return a.arch === b.arch && a.version.replace(/\+\d+$/, '') === b.version.replace(/\+\d+$/, '');
}

async function gather(
  file: string,
  others: string[],
  { read, memberOf, likelyParts }: Convention,
): Promise<PackageSet> {
  const named = await read(file);
  if (!named) return { files: [file] }; // unpacking says what is wrong with it
  const beside: (Package & { file: string })[] = [];
  for (const other of others) {
    const found = await read(other);
    if (found) beside.push({ ...found, file: other });
  }
  const member = memberOf(named.name);
  // A meta package, such as linux-image-amd64, stands for the image that it depends on.
  const meant = named.depends.find((name) => memberOf(name)?.role === 'image');
  if (meant !== undefined && memberOf(meant)?.stem !== member?.stem) {
    const image = beside.find(({ name, arch }) => name === meant && arch === named.arch)?.file;
    if (image === undefined) return { files: [file], imagePackage: meant };
    const rest = others.filter((other) => other !== image);
    return gather(image, rest, { read, memberOf, likelyParts });
  }
  if (!member) return { files: [file] };

  const roleOf = (name: string): string | undefined =>
    memberOf(name)?.stem === member.stem ? memberOf(name)?.role : undefined;
  const byRole = new Map([[member.role, { ...named, file }]]);
  for (const other of beside) {
    const role = roleOf(other.name);
    if (role && !byRole.has(role) && sameBuild(other, named)) byRole.set(role, other);
  }
  const wanted = (name: string): string => {
    const versions = beside.filter((other) => other.name === name).map(({ version, arch }) => `${version} for ${arch}`);
    return `${name} ${named.version}${versions.length > 0 ? ` (the one there is ${versions.join(', ')})` : ''}`;
  };
  const depends = [...new Set([...byRole.values()].flatMap((each) => each.depends))];
  const { image, modules } = likelyParts(member, depends);
  return {
    files: [...byRole.values()].map((each) => each.file),
    imagePackage: wanted(image),
    modulePackage: modules && wanted(modules),
    missing: depends
      .filter((name) => /^modules(-core)?$/.test(roleOf(name) ?? '') && !byRole.has(roleOf(name)!))
      .map(wanted),
  };
}

function isOfKind(file: string, kind: string): boolean {
  try {
    return isFile(file) && archiveOf(readHead(file)) === kind;
  } catch {
    return false; // someone else's, and unreadable
  }
}

export function packageSet(file: string, kind: 'deb' | 'rpm'): Promise<PackageSet> {
  const beside = listFolder(path.dirname(file)).map((name) => path.join(path.dirname(file), name));
  const others = beside.filter((other) => other !== file && isOfKind(other, kind)).sort();
  return remembered(`set-${digest(...[file, ...others].map(fileDigest))}`, () =>
    gather(file, others, CONVENTIONS[kind]),
  );
}
