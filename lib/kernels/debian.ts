// Finds `debian:SERIES_OR_SUITE[/FLAVOUR]`, and Ubuntu's default kernel, among apt's packages.
import { UsageError } from '../base/errors.ts';
import { compareRelease, releaseNumbers } from '../base/release.ts';
import { quote } from '../base/units.ts';
import { type Apt, type Package, type Sources, STABLE_SUITE } from './apt.ts';
import { type Arch, ARCH_NAMES, ARCHES, hostArch } from './arch.ts';
import { type Download, newestFirst, type Offer } from './downloads.ts';

/** The release of Debian that carries each kernel series. */
export const SUITES: Record<string, string> = { '5.10': 'bullseye', '6.1': 'bookworm', '6.12': 'trixie' };
/** Where any other series may be. */
const NEWER_SUITES = [`${STABLE_SUITE}-backports`, 'sid'];

/** The number in a name is a release such as `6.1.0-42` or `7.3-rc1`, or else a meta package's series. */
const IMAGE_PACKAGE = /^linux-image-(?:(\d[^-]*(?:-(?:rc)?\d[^-]*)?)-)?([a-z].*)$/;

interface Kernel extends Package {
  flavour: string;
  series: string;
  isMeta: boolean;
}

async function kernelsOf(apt: Apt | undefined): Promise<Kernel[]> {
  const packages = (await apt?.show('^linux-image-.*')) ?? [];
  return packages.flatMap((each) => {
    const [, release = '', flavour] = IMAGE_PACKAGE.exec(each.name) ?? [];
    if (flavour === undefined || /-(dbg|unsigned|template)$/.test(flavour)) return [];
    const series = releaseNumbers(each.version).slice(0, 2).join('.');
    return [{ ...each, flavour, series, isMeta: /^(\d+\.\d+)?$/.test(release) }];
  });
}

/** Revisions come and go, and the meta package names the current one. */
function revisionsOf(kernels: Kernel[]): Package[] {
  const sorted = newestFirst(kernels) as Kernel[];
  const current = sorted.find(({ isMeta }) => isMeta) ?? sorted[0];
  if (!current) return [];
  const older = sorted.slice(sorted.indexOf(current)).filter(({ series }) => series === current.series);
  return older.filter(({ version }, at) => version !== older[at - 1]?.version);
}

function choices(kernels: Kernel[], field: 'flavour' | 'series', more: string[] = []): string[] {
  return [...new Set([...more, ...kernels.map((kernel) => kernel[field])])];
}

async function findDebian(sources: Sources, spec: string, place: string, flavour: string, arch: Arch): Promise<Offer> {
  const series = /^\d/.test(place) ? place : undefined;
  const suites = series ? [undefined, ...(SUITES[series] ? [SUITES[series]] : NEWER_SUITES)] : [place];
  const seen: Kernel[] = [];
  for (const suite of suites) {
    const apt = await (suite === undefined ? sources.own() : sources.suite(suite));
    seen.push(...(await kernelsOf(apt)));
    const revisions = revisionsOf(
      seen.filter((kernel) => kernel.flavour === flavour && kernel.series === (series ?? kernel.series)),
    );
    if (apt && revisions.length > 0) return { apt, revisions };
    if (!series && apt?.trouble.includes(' 404 '))
      throw new UsageError(
        `the Debian mirror has no suite ${place}. Suites are named like ${NEWER_SUITES.join(' or ')}`,
      );
  }
  const flavours = choices(
    seen.filter((kernel) => kernel.series === (series ?? kernel.series)),
    'flavour',
  );
  if (flavours.length > 0)
    throw new UsageError(`${spec}: ${place} has no flavour ${flavour}; choose from ${flavours.sort().join(', ')}`);
  if (!series || SUITES[series] || seen.length === 0) throw sources.notAvailable(`${spec} for ${arch}`);
  const known = choices(seen, 'series', Object.keys(SUITES)).sort(compareRelease);
  throw new UsageError(
    `apt knows no Debian kernel ${series}; choose from ${known.map((each) => `debian:${each}`).join(', ')}`,
  );
}

/** `wanted` is --arch, which a flavour such as `arm64-16k` makes needless. One such as `rt` gets the architecture added. */
export function debianDownload(spec: string, wanted: Arch | undefined): Download {
  const [, place, named] = /^debian:(\d{1,3}\.\d{1,3}|[a-z][a-z-]{1,40})(?:\/([a-z][a-z\d-]{0,40}))?$/.exec(spec) ?? [];
  if (!place) {
    const examples = 'debian:6.12, debian:trixie-backports or debian:trixie/arm64-16k';
    throw new UsageError(
      `--kernel takes a series or a suite, and maybe a flavour, such as ${examples}, not ${quote(spec)}`,
    );
  }
  const own = ARCH_NAMES.find((each) => named?.split('-').includes(ARCHES[each].inFlavours));
  if (own && wanted && own !== wanted) throw otherArch(spec, own, wanted);
  const arch = own ?? wanted ?? hostArch();
  const flavour = named === undefined ? ARCHES[arch].flavour : own ? named : `${named}-${ARCHES[arch].inFlavours}`;
  return { label: spec, arch, find: (sources) => findDebian(sources, spec, place, flavour, arch) };
}

export function otherArch(label: string, found: Arch, wanted: Arch): UsageError {
  return new UsageError(`${label} is a kernel for ${found}, not ${wanted}; leave out --arch, or give --arch ${found}`);
}

export function ubuntuDownload(arch: Arch): Download {
  const label = 'linux-image-virtual';
  const find = async (sources: Sources): Promise<Offer> => {
    const apt = await sources.own();
    return { apt, revisions: newestFirst(await apt.show(label)) };
  };
  return { label, arch, find };
}
