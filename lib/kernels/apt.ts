// Downloads and unpacks packages with the machine's apt and its configuration, but private state: no root is needed,
// and nothing is installed.
import fs from 'node:fs';
import path from 'node:path';
import { SetupError } from '../base/errors.ts';
import { isFile } from '../base/files.ts';
import { type Arch, ARCHES, hostArch, type Notify } from './arch.ts';
import { cached, digest } from './cache.ts';
import { runTool, type ToolResult } from './tools.ts';

const DEBIAN_KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';
/** Where packages come from when the machine's own sources have none for an architecture. */
export const STABLE_SUITE = 'trixie';

export interface Package {
  name: string;
  version: string;
  arch: string;
  /** The first choice of each dependency. */
  depends: string[];
}

export interface AptOptions {
  arch: Arch;
  /** Gives up soon on an archive that does not answer. */
  impatient?: boolean;
}

const IMPATIENT = { 'Acquire::Retries': '0', 'Acquire::http::Timeout': '5', 'Acquire::https::Timeout': '5' };
/** For a source of our own, whatever the machine's configuration allows. */
const SIGNED_ONLY = { 'Acquire::AllowInsecureRepositories': 'false', 'APT::Get::AllowUnauthenticated': 'false' };

function configuration(folder: string, { arch, impatient }: AptOptions, ownSources: boolean): string {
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
    ...(ownSources ? {} : SIGNED_ONLY),
    ...(impatient ? IMPATIENT : {}),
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

export function parsePackage(stanza: string): Package {
  const field = (name: string): string => new RegExp(`^${name}: (.*)`, 'm').exec(stanza)?.[1] ?? '';
  const depends = field('Depends')
    .split(',')
    .flatMap((choices) => /[^\s(|:]+/.exec(choices) ?? []);
  return { name: field('Package'), version: field('Version'), arch: field('Architecture'), depends };
}

export class Apt {
  /** What went wrong in updating. A dead third-party source is common, so it matters only if a package is missing. */
  trouble = '';
  readonly #folder: string;

  private constructor(folder: string) {
    this.#folder = folder;
  }

  /** Fetches the lists of the machine's own sources, or of the one given as a line of sources.list. */
  static async open(scratch: string, options: AptOptions, source?: string): Promise<Apt> {
    if (/["\n]/.test(scratch))
      throw new SetupError(
        'apt cannot use a cache with a " or a line break in its path: set XDG_CACHE_HOME to another',
      );
    const folder = fs.mkdtempSync(path.join(scratch, 'apt-'));
    fs.mkdirSync(path.join(folder, 'lists/partial'), { recursive: true });
    fs.writeFileSync(path.join(folder, 'apt.conf'), configuration(folder, options, source === undefined));
    if (source !== undefined) fs.writeFileSync(path.join(folder, 'sources.list'), `${source}\n`);
    const apt = new Apt(folder);
    const { output, complaints } = await apt.#run('apt-get', ['update']);
    // The server's status is in the output alone.
    const statuses = output.toString().match(/(?<=^Err:.*\n) +\d{3} .*/gm) ?? [];
    apt.trouble = [...(complaints.match(/^(E:|W: (Failed to fetch|GPG)).*/gm) ?? []), ...statuses].join('\n');
    return apt;
  }

  #run(program: string, args: string[], cwd = this.#folder): Promise<ToolResult> {
    const options = ['-q', '-c', path.join(this.#folder, 'apt.conf')];
    return runTool(program, [...options, ...args], { cwd });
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

  /** The mirror of Debian's main or security archive that the sources use. */
  async mirror(label: string): Promise<string | undefined> {
    const { output } = await this.#run('apt-get', ['indextargets', '--format', '$(REPO_URI)', `Label: ${label}`]);
    return /^\S+/.exec(output.toString())?.[0];
  }

  /** Takes `name` or `name=version`, and gives the files. Dependencies do not come along. */
  async download(packages: string[]): Promise<string[]> {
    const debs = fs.mkdtempSync(path.join(this.#folder, 'debs-'));
    const { failed, complaints } = await this.#run('apt-get', ['download', ...packages], debs);
    if (failed) throw new DownloadError(`cannot download ${packages.join(', ')}:\n${complaints}`);
    return fs.readdirSync(debs).map((name) => path.join(debs, name));
  }
}

export class DownloadError extends SetupError {}

/** The machine's own sources and Debian's suites. Each has its lists fetched when it is first asked for. */
export class Sources {
  readonly #scratch: string;
  readonly #options: AptOptions;
  readonly #opened: Apt[] = [];
  #own?: Apt;
  #lacksMirror = false;

  constructor(scratch: string, options: AptOptions) {
    this.#scratch = scratch;
    this.#options = options;
  }

  get trouble(): string {
    return this.#opened.flatMap(({ trouble }) => trouble || []).join('\n');
  }

  async #open(source?: string): Promise<Apt> {
    this.#opened.push(await Apt.open(this.#scratch, this.#options, source));
    return this.#opened.at(-1)!;
  }

  async own(): Promise<Apt> {
    return (this.#own ??= await this.#open());
  }

  async #ownMirror(label: string): Promise<string | undefined> {
    const mirror = await (await this.own()).mirror(label);
    if (mirror !== undefined || this.#options.arch === hostArch()) return mirror;
    // The machine's own release may lack the guest's architecture.
    return (await Apt.open(this.#scratch, { ...this.#options, arch: hostArch() })).mirror(label);
  }

  /** From TUNECHECK_DEBIAN_MIRROR, or else from the mirror that the machine's sources use. */
  async suite(suite: string): Promise<Apt | undefined> {
    const security = suite.endsWith('-security');
    const named = process.env.TUNECHECK_DEBIAN_MIRROR?.replace(/(?<=.)\/?$/, security ? '-security' : '');
    const mirror = named || (await this.#ownMirror(security ? 'Debian-Security' : 'Debian'));
    this.#lacksMirror = mirror === undefined;
    if (mirror === undefined) return undefined;
    if (!/^[\w+]+:\S+$/.test(mirror)) throw new SetupError(`TUNECHECK_DEBIAN_MIRROR must be a URL, not ${mirror}`);
    const keyring = path.resolve(process.env.TUNECHECK_DEBIAN_KEYRING || DEBIAN_KEYRING);
    if (!isFile(keyring) || /[\s\],]/.test(keyring)) {
      throw new SetupError(
        `Debian's packages cannot be verified with ${keyring}. Install the package debian-archive-keyring, ` +
          'or name a keyring in TUNECHECK_DEBIAN_KEYRING, by a path without spaces, commas or brackets.',
      );
    }
    return this.#open(`deb [signed-by=${keyring}] ${mirror} ${suite} main`);
  }

  /** Says why no source had what was wanted. */
  notAvailable(wanted: string): SetupError {
    const { trouble } = this;
    const cures = [
      trouble && `apt could not update its lists; check the network and apt's proxy settings:\n${trouble}`,
      this.#lacksMirror && 'To take it from Debian, set TUNECHECK_DEBIAN_MIRROR to the URL of a Debian mirror.',
    ];
    return new SetupError(
      [`cannot download ${wanted}: apt's sources do not offer it.`, ...cures].filter(Boolean).join('\n'),
    );
  }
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
    const sources = new Sources(scratch, { arch });
    const own = await sources.own();
    const apt = (await offers(own)) ? own : await sources.suite(STABLE_SUITE);
    if (!apt || (apt !== own && !(await offers(apt)))) throw sources.notAvailable(wanted);
    for (const deb of await apt.download(names)) {
      const { failed, complaints } = await runTool('dpkg-deb', ['--extract', deb, entry]);
      if (failed) throw new SetupError(`cannot unpack ${wanted}:\n${complaints}`);
    }
    for (const manuals of ['doc', 'man'])
      fs.rmSync(path.join(entry, 'usr/share', manuals), { recursive: true, force: true });
  });
}
