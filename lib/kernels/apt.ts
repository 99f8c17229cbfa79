// Downloads and unpacks packages with the machine's apt and its configuration, but private state: no root is needed,
// and nothing is installed.
import fs from 'node:fs';
import path from 'node:path';
import { SetupError } from '../base/errors.ts';
import { type Arch, ARCHES, type Notify } from './arch.ts';
import { cached, digest } from './cache.ts';
import { runTool, type ToolResult } from './tools.ts';

const DEBIAN_KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';
/** Where packages come from when the machine's own sources have none for an architecture. */
export const STABLE_SUITE = 'trixie';

export interface Package {
  name: string;
  version: string;
  /** The first choice of each dependency. */
  depends: string[];
}

function configuration(folder: string, arch: Arch, ownSources: boolean): string {
  const hooks = ['Pre-Invoke', 'Post-Invoke', 'Post-Invoke-Success', 'Post-Invoke-Stats'];
  const unwanted = ['Contents-deb', 'DEP-11', 'DEP-11-icons', 'DEP-11-icons-small', 'CNF'];
  const settings = {
    'APT::Architecture': ARCHES[arch].debian,
    'APT::Architectures::': ARCHES[arch].debian,
    'Acquire::Languages': 'none',
    'Acquire::Retries': '2',
    'Dir::State::lists': `${folder}/lists`,
    'Dir::State::status': '/dev/null',
    'Dir::Cache': folder,
    'Dir::Cache::pkgcache': 'packages.bin',
    ...Object.fromEntries(unwanted.map((index) => [`Acquire::IndexTargets::deb::${index}::DefaultEnabled`, 'false'])),
    ...(ownSources ? {} : { 'Dir::Etc::sourcelist': `${folder}/sources.list`, 'Dir::Etc::sourceparts': '-' }),
  };
  return [
    // The machine's hooks would act on the machine.
    ...[...hooks.map((hook) => `APT::Update::${hook}`), 'APT::Architectures', 'APT::Default-Release'].map(
      (key) => `#clear ${key};`,
    ),
    ...Object.entries(settings).map(([key, value]) => `${key} "${value}";`),
    '',
  ].join('\n');
}

function parsePackage(stanza: string): Package {
  const field = (name: string): string => new RegExp(`^${name}: (.*)`, 'm').exec(stanza)?.[1] ?? '';
  const depends = field('Depends')
    .split(',')
    .flatMap((choices) => /[^\s(|:]+/.exec(choices) ?? []);
  return { name: field('Package'), version: field('Version'), depends };
}

export async function unpackDeb(file: string, root: string): Promise<ToolResult> {
  return runTool('dpkg-deb', ['--extract', path.resolve(file), root]);
}

export class Apt {
  /** What went wrong in updating. A dead third-party source is common, so it matters only if a package is missing. */
  trouble = '';
  readonly #folder: string;
  readonly #arch: Arch;

  private constructor(folder: string, arch: Arch) {
    this.#folder = folder;
    this.#arch = arch;
  }

  /** Fetches the lists of the machine's own sources, or of the one given as a line of sources.list. */
  static async open(scratch: string, arch: Arch, source?: string): Promise<Apt> {
    if (/["\n]/.test(scratch))
      throw new SetupError(
        'apt cannot use a cache with a " or a line break in its path: set XDG_CACHE_HOME to another',
      );
    const folder = fs.mkdtempSync(path.join(scratch, 'apt-'));
    for (const part of ['lists/partial', 'debs']) fs.mkdirSync(path.join(folder, part), { recursive: true });
    fs.writeFileSync(path.join(folder, 'apt.conf'), configuration(folder, arch, source === undefined));
    if (source !== undefined) fs.writeFileSync(path.join(folder, 'sources.list'), `${source}\n`);
    const apt = new Apt(folder, arch);
    const { complaints } = await apt.#run('apt-get', ['update']);
    apt.trouble = complaints.match(/^(E:|W: (Failed to fetch|GPG)).*/gm)?.join('\n') ?? '';
    return apt;
  }

  #run(program: string, args: string[]): Promise<ToolResult> {
    const options = ['-q', '-c', path.join(this.#folder, 'apt.conf')];
    return runTool(program, [...options, ...args], { cwd: path.join(this.#folder, 'debs') });
  }

  /** Every version of the packages with this name, or whose names match this anchored expression. */
  async show(pattern: string): Promise<Package[]> {
    const { output } = await this.#run('apt-cache', ['show', pattern]);
    return output
      .toString()
      .split('\n\n')
      .map(parsePackage)
      .filter(({ version }) => version !== '');
  }

  /** One release of Debian, from TUNECHECK_DEBIAN_MIRROR or else the mirror that the machine's sources use. */
  async debianSuite(suite: string): Promise<Apt | undefined> {
    const ownMirror = async (): Promise<string | undefined> => {
      const { output } = await this.#run('apt-get', ['indextargets', '--format', '$(REPO_URI)', 'Label: Debian']);
      return /^\S+/.exec(output.toString())?.[0];
    };
    const mirror = process.env.TUNECHECK_DEBIAN_MIRROR || (await ownMirror());
    if (mirror === undefined) return undefined;
    if (!/^[\w+]+:\S+$/.test(mirror)) throw new SetupError(`TUNECHECK_DEBIAN_MIRROR must be a URL, not ${mirror}`);
    if (!fs.existsSync(DEBIAN_KEYRING)) {
      throw new SetupError("Debian's packages cannot be verified here. Install the package debian-archive-keyring.");
    }
    return Apt.open(this.#folder, this.#arch, `deb [signed-by=${DEBIAN_KEYRING}] ${mirror} ${suite} main`);
  }

  /** Takes `name` or `name=version`. Dependencies do not come along. */
  async unpack(packages: string[], root: string): Promise<void> {
    const debs = path.join(this.#folder, 'debs');
    const check = ({ failed, complaints }: ToolResult, action: string): void => {
      if (failed) throw new SetupError(`cannot ${action} ${packages.join(', ')}:\n${complaints}`);
    };
    check(await this.#run('apt-get', ['download', ...packages]), 'download');
    for (const deb of fs.readdirSync(debs)) check(await unpackDeb(path.join(debs, deb), root), 'unpack');
  }
}

/** Says why no source had what was wanted. `fallback` is the Debian release that was tried second, if any. */
export function notAvailable(wanted: string, own: Apt, fallback: Apt | undefined): SetupError {
  const trouble = [own.trouble, fallback?.trouble].filter(Boolean).join('\n');
  const cures = [
    ...(trouble ? [`apt could not update its lists; check the network and apt's proxy settings:\n${trouble}`] : []),
    ...(fallback ? [] : ['To take it from Debian, set TUNECHECK_DEBIAN_MIRROR to the URL of a Debian mirror.']),
  ];
  return new SetupError([`cannot download ${wanted}: apt's sources do not offer it.`, ...cures].join('\n'));
}

/** The cached folder in which these packages are unpacked, without their dependencies. */
export function fetchPackages(names: string[], arch: Arch, notify?: Notify): Promise<string> {
  return cached(`${names[0]}-${arch}-${digest(...names)}`, async (entry, scratch) => {
    const wanted = `${names.join(', ')} for ${arch}`;
    notify?.(`downloading ${wanted} into the cache`);
    const offers = async (apt: Apt): Promise<boolean> => {
      for (const name of names) if ((await apt.show(name)).length === 0) return false;
      return true;
    };
    const own = await Apt.open(scratch, arch);
    const apt = (await offers(own)) ? own : await own.debianSuite(STABLE_SUITE);
    if (!apt || (apt !== own && !(await offers(apt)))) throw notAvailable(wanted, own, apt);
    await apt.unpack(names, entry);
    for (const manuals of ['doc', 'man'])
      fs.rmSync(path.join(entry, 'usr/share', manuals), { recursive: true, force: true });
  });
}
