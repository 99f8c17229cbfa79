import { gzipSync } from 'node:zlib';
import t from 'tap';
import { catalogue } from '../../lib/catalogue/index.ts';
import { coverage } from '../../lib/reference/coverage.ts';
import { explain } from '../../lib/reference/explain.ts';
import { compareWithDocs, documentedNames, readKernelDocs } from '../../lib/reference/kernel-docs.ts';
import { deadLinks } from '../../scripts/docs/dead-links.ts';
import { readExports } from '../../scripts/docs/exports.ts';
import { parse, print } from '../../scripts/docs/markdown.ts';
import { linkMentions } from '../../scripts/docs/mentions.ts';
import { buildReference } from '../../scripts/docs/reference.ts';
import { tunecheck } from '../support/cli.ts';

const probe = {
  name: 'swap_probe',
  doc: 'Swaps more under a higher vm.swappiness.',
  options: { size: { flag: 's', doc: 'MiB to fill.', default: 8n } },
  needs: { tunables: ['vm.swappiness'], cpus: 2, disruptive: true },
  covers: ['vm.swappiness'],
};

const rst = (...headings) =>
  headings.map((heading) => `${heading}\n${'='.repeat(heading.length + 2)}\n\nText.\n`).join('\n');

t.test('explain', async (t) => {
  const spellings = ['vm.swappiness', 'vm/swappiness', '/proc/sys/vm/swappiness'];
  const [first, ...others] = spellings.map((name) => explain(name, [probe]));
  t.same(others, [first, first]);
  t.match(explain('swappiness', [probe]), /^Tunable vm\.swappiness[^]*^Tunable memory\.swappiness/m);
  t.match(first, /range +0 to 200 \(before Linux 5\.8: 0 to 100\)\n[^]*behaviour +swap_probe\n/);
  t.match(explain('overcommit_kbytes', []), /counterpart +vm\.overcommit_ratio[^]*kernels +from 3\.14/);
  t.match(explain('maxkeys', []), /config +CONFIG_KEYS/);
  t.match(explain('overflowuid', []), /kernel\.overflowuid[^]*fs\.overflowuid/);
  t.match(
    explain('swap_probe', [probe]),
    /-s SIZE +MiB to fill\. Default: 8\.\n +needs +root, vm\.swappiness, 2 CPUs, a VM or/,
  );
  for (const name of ['rp_filter', 'net.ipv4.conf.*.rp_filter', 'net.ipv4.conf.eth0.100.rp_filter'])
    t.match(explain(name, []), /conf\/\*\/rp_filter[^]*one for each +interface and net namespace/);
  for (const name of ['memory.max', '/sys/fs/cgroup/a/memory.max'])
    t.match(
      explain(name, []),
      /^Tunable memory\.max [^]*rounded +down to whole pages\n +one for each +group of cgroup v2/,
    );
  t.match(explain('/sys/kernel/mm/transparent_hugepage/hugepages-64kB/enabled', []), /inherit[^]*move +vm\.min_free/);
  t.match(explain('msgmax', []), /one for each +ipc namespace/);
  t.throws(() => explain('vm.swapiness', []), /"vm\.swapiness"\. Did you mean vm\.swappiness\b/);
  for (const name of ['', '.', '/', 'vm', '\x1b['])
    t.throws(() => explain(name, []), /there is no testcase or catalogued/);
});

t.test("the headings of the kernel's pages", async (t) => {
  const page = rst(
    'Documentation for /proc/sys/fs/',
    'a, b-c, and d',
    'e & f',
    'g:',
    'h (arm64 and riscv only)',
    'arm64',
    'riscv',
    'A heading in prose',
    '4. /proc/sys/fs/epoll - Options',
    'i',
  );
  const notHeadings = '\n==========\n\n=  =====\n0  off\n=  =====\n\n  quoted\n  ======\n';
  t.same(
    documentedNames('fs', page + notHeadings),
    ['a', 'b-c', 'd', 'e', 'f', 'g', 'h', 'epoll', 'epoll.i'].map((name) => `fs.${name}`),
  );

  const dir = t.testdir({
    'vm.rst': rst('swappiness', 'gone').replaceAll('\n', '\r\n'),
    'kernel.rst.gz': gzipSync(rst('random', 'panic')),
    torn: { 'vm.rst.gz': 'not gzip' },
  });
  const names = ['vm.swappiness', 'kernel.random.uuid', 'kernel.panic', 'kernel.panic_print', 'fs.nr_open'];
  t.same(compareWithDocs(names, readKernelDocs(dir)), { undocumented: ['kernel.panic_print'], absent: ['vm.gone'] });
  t.throws(() => readKernelDocs(`${dir}/torn`), /cannot read .*vm\.rst\.gz/);
  t.throws(() => readKernelDocs(`${dir}/none`), /has no vm\.rst/);
});

t.test('coverage', async (t) => {
  const files = ['vm.swappiness', 'vm.panic_on_oom', 'vm.vendor_knob', 'kernel.tainted', 'dev.a', 'dev.b.c'];
  const inVm = coverage({ files, inVm: true, release: '6.12' }, [probe]).replace(/ +/g, ' ');
  t.match(inVm, 'vm.panic_on_oom contract-tested\nvm.swappiness behaviour-tested swap_probe\nvm.vendor_knob unknown\n');
  t.match(inVm, 'kernel.tainted known one-way\n');
  t.match(inVm, 'total 4 1 1 1 1\nFiles in other folders: dev 2\n');
  t.match(
    coverage({ files, inVm: false, release: '6.12' }, []),
    /vm\.panic_on_oom +known +tried only on a disposable machine/,
  );
});

t.test('coverage counts instances as one, and folds the unknown', async (t) => {
  const perInterface = ['all', 'lo', 'eth0/1'].flatMap((it) =>
    ['rp_filter', 'odd'].map((file) => `net.ipv4.conf.${it}.${file}`),
  );
  const files = [...perInterface, ...[...'abcde'].map((file) => `net.core.${file}`)];
  t.match(
    coverage({ files, inVm: false, release: '6.12' }, []).replace(/ +/g, ' '),
    /^net\S+\*\.rp_filter contract-tested\nnet\.core\.\* unknown 5 files\n\S+ unknown odd\n[^]*\nnet 7 0 1 0 6\n/,
  );
});

t.test('the commands', async (t) => {
  t.match(await tunecheck(['explain', 'overcommit_memory']), { exitCode: 0, stdout: /-R RATIO[^]*range +0 to 2/ });
  t.match(await tunecheck(['explain', 'swapiness']), { exitCode: 2, stderr: /Did you mean/ });
  const docs = t.testdir({ 'vm.rst': rst('swappiness', 'gone') });
  const { stdout } = await tunecheck(['coverage', '--kernel', 'debian:6.12', '--kernel-docs', docs]);
  for (const folder of ['vm', 'kernel', 'fs', 'user', 'mm'])
    t.match(stdout, new RegExp(`^${folder}( +\\d+){4} +0$`, 'm'), `nothing in ${folder} is unknown`);
  t.match(stdout, /absent from this kernel: 1\n {2}vm\.gone\n[^]*other folders: .*dev \d+/);
  for (const name of ['memory.max', 'mm.node*.hugepages.hugepages-*.nr_hugepages', 'net.ipv4.conf.*.rp_filter'])
    t.match(stdout.replace(/ +/g, ' '), new RegExp(`^${name.replaceAll('*', '\\*')} \\w+-tested`, 'm'));
});

t.test('mentions become links in plain text alone', async (t) => {
  const link = (markdown) => {
    const tree = parse(markdown);
    linkMentions(tree, (word) => ({ 'f()': '#f', 'vm.a': '#a' })[word]);
    return print(tree).trim();
  };
  t.equal(link('Call f(), **set vm.a**, then vm.a.'), 'Call [f()](#f), **set [vm.a](#a)**, then [vm.a](#a).');
  const untouched = [
    '`f()`',
    '[see *vm.a*](x.md)',
    '# vm.a',
    '```\nf()\n```',
    '<https://example.com/vm.a>',
    'vm.ab gf() f g()',
  ];
  for (const markdown of untouched) t.equal(link(markdown), markdown);
});

t.test('the generated reference', async (t) => {
  const root = t.testdir({
    'tsconfig.json': '{ "compilerOptions": { "types": [], "lib": ["ES5"] } }',
    'index.ts': `
      /** A box. Fill it with put_in(). */
      export class Box {
        /** Reads /proc/<pid>/maps. */
        put_in(size: number): void {}
        bare = 1;
        /** @internal */
        hidden = 2;
        private secret = 3;
      }
      export function naked(): void {}`,
  });
  const library = readExports(root, 'index.ts');
  const faulty = {
    name: 'faulty_probe',
    doc: `Like swap_probe: box.put_in(), mmap(), fs.protected_*, Documentation/mm/a.rst.
      But vm.swapiness, box.take() and Documentation/gone.rst.`,
    options: { mute: { flag: 'm', doc: ' ', default: false } },
    covers: ['vm.nothing'],
  };
  const kernelHas = (page) => !page.includes('gone');
  const { pages, problems } = buildReference({ testcases: [probe, faulty], tunables: catalogue, library, kernelHas });

  t.match(pages.get('testcases.md'), 'Like [swap_probe](#swap_probe): [box.put_in()](library.md#boxput_in), mmap(),');
  t.match(pages.get('testcases.md'), '[Documentation/mm/a.rst](https://docs.kernel.org/mm/a.html).');
  t.match(pages.get('testcases.md'), '[vm.swappiness](tunables.md#vmswappiness).');
  t.match(pages.get('library.md'), 'put_in(size: number): void\n```\n\nReads /proc/\\<pid>/maps.');
  t.notMatch(pages.get('library.md'), /hidden|secret/);
  t.same(problems, [
    'index.ts:11: naked has no doc comment',
    'index.ts:6: Box.bare has no doc comment',
    'faulty_probe: option -m has no doc',
    'faulty_probe: the catalogue has no vm.nothing',
    ...['vm.swapiness', 'box.take()', 'Documentation/gone.rst', 'vm.nothing'].map(
      (word) => `a source of testcases.md mentions ${word}, which does not exist`,
    ),
  ]);
});

t.test('dead links', async (t) => {
  const root = t.testdir({ LICENSE: '', 'other.md': '# On disk' });
  const pages = new Map([
    ['README.md', '[a](docs/a.md#the---flag-1) [b](LICENSE) [c](https://example.com/x) [d](other.md#on-disk)'],
    ['docs/a.md', '# The `--flag`\n\n# The `--flag`\n\n[a](#nowhere)\n\n![b](../gone.png)\n\n[c]: ../README.md#no'],
  ]);
  t.same(deadLinks(root, pages), [
    'docs/a.md:5: dead link to #nowhere: no such heading',
    'docs/a.md:7: dead link to ../gone.png: no such file',
    'docs/a.md:9: dead link to ../README.md#no: no such heading',
  ]);
});
