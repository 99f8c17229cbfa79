import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import fc from 'fast-check';
import t from 'tap';
import { UsageError } from '../../lib/base/errors.ts';
import { tagMatcher } from '../../lib/inputs/filter.ts';
import { readKnownFailures } from '../../lib/inputs/known-failures.ts';
import { programsOf } from '../../lib/inputs/programs.ts';
import { parseCommand, parseRuntest, readRuntest } from '../../lib/inputs/runtest.ts';
import { readSkipFile } from '../../lib/inputs/skip-file.ts';

const folder = t.testdir();
const parse = (text) => parseRuntest(Buffer.from(text), 'f');

function fileWith(text) {
  const file = path.join(folder, 'list');
  fs.writeFileSync(file, text);
  return file;
}

t.test('a runtest file reads the same however it was saved', async (t) => {
  const text = '# café\none overcommit_memory -R 30\n\ntwo echo "é # b" | cat\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const forms = {
    plain: text,
    CRLF: text.replaceAll('\n', '\r\n'),
    CR: text.replaceAll('\n', '\r'),
    BOM: `\ufeff${text}`,
    'UTF-16LE': utf16(text),
    'UTF-16BE': utf16(text).swap16(),
    'UTF-16LE with a BOM': utf16(`\ufeff${text}`),
    'UTF-16BE with a BOM': utf16(`\ufeff${text}`).swap16(),
    tabs: text.replace(/(one|two) /g, '$1\t\t'),
    indented: text.replace(/^/gm, ' \t'),
    'trailing comments': text.replaceAll('\n', " # don't\n"),
    'no final newline': text.trimEnd(),
    'Ctrl-Z': `${text}\x1a`,
    'Latin-1 in a comment': Buffer.concat([Buffer.from('# café', 'latin1'), Buffer.from(text.slice(6))]),
  };
  const lines = [
    {
      tag: 'one',
      where: 'f:2',
      command: 'overcommit_memory -R 30',
      program: 'overcommit_memory',
      words: ['overcommit_memory', '-R', '30'],
    },
    { tag: 'two', where: 'f:4', command: 'echo "é # b" | cat', program: 'echo', words: undefined },
  ];
  for (const [name, form] of Object.entries(forms)) t.strictSame(parse(form), { lines, problems: [] }, name);
});

t.test('a command keeps every # that the shell keeps', async (t) => {
  for (const command of [
    'a b#c',
    "a '# b'",
    'a \\# b',
    'a $# ${b#c}',
    'a "$(b " # ")"',
    'a `b # c`',
    'a $(b)#c',
    'a \\ ',
  ]) {
    t.equal(parseCommand(`${command} # remark`).command, command);
  }
  t.equal(parseCommand('a # one\nb # two').command, 'a # one\nb');
});

t.test('shell syntax leaves no words, but still a program', async (t) => {
  for (const command of ['a;b', 'a >b', 'a $B', 'a "$B"', 'a *', 'a ~', 'B=1 a', '"a" &', '(a)', 'a\nb']) {
    t.hasStrict(parseCommand(command), { program: 'a', words: undefined }, JSON.stringify(command));
  }
});

const commandsIn = (text) =>
  text
    .trim()
    .split(/\n| {3,}/)
    .map((line) => line.trim().replaceAll('⏎', '\n').replaceAll('´', '`').replaceAll('§', '$'))
    .filter(Boolean);

t.test('a word in command position is found', async (t) => {
  const commands = commandsIn(String.raw`
    cd /tmp; X -R 0; echo done    a && X    a || X    a | X    a & X    a⏎X    a # remark⏎X    a |⏎X
    (a; X)    { a; X; }    ! X    a; ! X | b    time X    time -p X    f() { X; }; f    f() (X)
    if X; then a; fi    if a; then X; fi    if a; then b; elif X; then c; fi    if a; then b; else X; fi
    while X; do a; done    until a; do X; done >log    for i in 1 2; do X; done    for i do X; done
    case a in a) X;; esac    case a in b) ;; (a|c) X; esac    echo $(case a in a) X;; esac)
    echo $(X)    echo "a $(b "$(X)")"    echo ´X´    echo "´X´"    echo ´a \´X\´´    a=$(X)    a >$(X)
    echo §{a:-$(X)}    echo $((1 + $(X)))    for i in $(X); do a; done    cat <(X)    cat <<E⏎$(X)⏎E
    A=1 B="c d" X    >log X    2>&1 <in A=1 X    a; 'X'    a; "X"    a; \X    a; ''X""    a; X\⏎ -R 0
    exec X    exec -a name X    command -p X    env X    /usr/bin/env -i -u A B=1 X    env - X    env -S 'X -R 0'
    timeout 5 X    timeout -s KILL -k1 5s X    timeout --signal=KILL --kill-after 1 5 X    /usr/bin/time -o f X
    nice X    nice -n -5 X    nice -5 X    nohup X &    sudo -nu root A=1 X    sudo -- X    setsid -w X
    taskset 1 X    taskset -c 0,1 X    chrt -f 10 X    chrt -o X    numactl -N 0 --membind=0 X    numactl -l X
    echo 0 | xargs -n 1 X -R    xargs -I{} X {}    xargs -I {} X    ionice -c 3 X    stdbuf -oL X    unshare -m X
    flock /lock X    flock /lock -c 'a; X'    chroot / X    su -c X    su nobody -c 'X -R 0'    runuser -u a -- X
    strace -f -o log X    perf stat -e cycles X    busybox timeout 1 X    find . -exec X {} \;    prlimit --as=1 X
    sudo env A=1 nice timeout 5 X    sh -c X    sh -c 'a; X'    /bin/bash -o pipefail -ec "cd $A && X" name
    sh -c 'sh -c "a; X"'    eval X    eval 'a;' X    trap 'a; X' EXIT    sh <<E⏎X⏎E    bash <<<X
    t=X; $t    t='X -R 0'; §{t}    for t in a X; do timeout 5 "$t"; done    s=; $s X    (X() { a; }); X
    X() { command X; }; X
  `);
  t.same(
    commands.filter((command) => !programsOf(command).includes('X')),
    [],
  );
});

t.test('the same word elsewhere is not', async (t) => {
  const commands = commandsIn(String.raw`
    echo X    ./X    a; /opt/X -R 0    $DIR/X    X.sh    echo 'a; X'    echo "a; X"    echo a\; X    echo '$(X)'
    echo "\$(X)"    echo $(a) X    echo ´a´ X    a >X    >X a    a 2>&1 X    a <X    A=X a    X=1 a    A=X
    for X in X; do a; done    for t in X; do cat $t; done    case X in X) a;; b|X) c;; esac    a # ; X
    echo then X    echo ! X    echo { X    echo $X §{X} $((X))    a \⏎X    cat <<E⏎X⏎E    cat <<'E'⏎$(X)⏎E
    command -v X    type X    which X    sudo -u X a    sudo cat X    sudo -l X    env -u X a    env A=X a
    timeout 5 grep X f    timeout 5 ./X    xargs -a X a    xargs grep X    flock X a    chroot X a    su X
    strace -o X a    exec >X    exec -a X a    sh X    sh -c 'echo X'    sh -c a X    eval echo X    find X -name X
    X() { a; }; X    ./timeout 5 X    constructor X    t='eval $t'; eval $t X
  `);
  t.same(
    commands.filter((command) => programsOf(command).includes('X')),
    [],
  );
  t.throws(() => programsOf(`${'eval '.repeat(200)}X`), /more than 100 commands within each other/);
});

t.test('words are those that sh finds', async (t) => {
  const text = fc.string({ unit: fc.constantFrom(...'ab  \'\'""\\#$=é'), maxLength: 12 });
  const plain = fc
    .sample(text, { seed: 1, numRuns: 3000 })
    .flatMap((tail) => parse(`tag show ${tail}`).lines.filter(({ words }) => words));
  const script = ['show() { for word; do printf "<%s>" "$word"; done; echo; }', ...plain.map(({ command }) => command)];
  const seen = execFileSync('sh', { input: script.join('\n'), encoding: 'utf8' })
    .split('\n')
    .slice(0, -1);
  t.ok(plain.length > 500);
  t.strictSame(
    plain.map(({ words }) =>
      words
        .slice(1)
        .map((word) => `<${word}>`)
        .join(''),
    ),
    seen,
  );
});

t.test('every bad line is named, and the good ones are kept', async (t) => {
  const { lines, problems } = parse('a\nb # c\nc echo "x\nd true\ne echo \\\nf echo $(x\ng echo\u00a0x\n');
  t.strictSame(
    lines.map(({ tag }) => tag),
    ['d'],
  );
  t.match(problems, [
    /^f:1: .*no command/,
    /^f:2: .*no command/,
    /^f:3: unclosed quote/,
    /^f:5: .*backslash/,
    /^f:6: unclosed \$\(/,
    /^f:7: .*no-break/,
  ]);
  t.throws(() => parseCommand(' # a'), new UsageError('the command is empty'));
});

t.test('what is no text, or too much of it, is refused', async (t) => {
  t.throws(() => parse(Buffer.from('a b\nc é\n', 'latin1')), /f:2: not valid UTF-8/);
  t.throws(() => parse(Buffer.from('\x7fELF\x02\x01\x01\0\0\0')), /not text/);
  t.throws(() => readRuntest('/dev/zero'), /limit of 16 MB/);
  t.throws(() => readRuntest(folder), /is a folder/);
  t.throws(() => readRuntest(path.join(folder, 'absent')), /no such file/);
  t.equal(parse('a b\n'.repeat(100_000)).lines.length, 100_000);
  t.throws(() => parse(`${'a b\n'.repeat(100_000)}a b`), /100,000 lines/);
  t.throws(() => parse('\n'.repeat(2 ** 24)), /100,000 lines/);
  t.match(parse(`a ${'b'.repeat(2 ** 17)}`).problems, [/longer than 128 KB/]);
});

t.test('a pipe is read to its end', async (t) => {
  const fifo = path.join(folder, 'fifo');
  await execa('mkfifo', [fifo]);
  const writer = execa('sh', ['-c', 'yes a b | head -n 50000 > "$0"', fifo]);
  t.equal(readRuntest(fifo).lines.length, 50_000);
  await writer;
});

const TAGS = ['ftest01', 'lftest01', 'ftest01_64', 'mmap01', 'a', 'b', 'ab', 'x.sh', 'x_sh', 'dir/.x', 'c[1]', '!(c)+'];

t.test('patterns match whole tags, which are no paths', async (t) => {
  const cases = {
    ftest01: ['ftest01'],
    'ftest*': ['ftest01', 'ftest01_64'],
    '*': TAGS,
    'd*x': ['dir/.x'],
    'dir???': ['dir/.x'],
    '{a,b}': ['a', 'b'],
    '[!a]': ['b'],
    'mmap0[1-3]': ['mmap01'],
    'c[1]': ['c[1]'],
    '!(c)+*': ['!(c)+'],
    '*.sh': ['x.sh'],
    'a[': [],
    '': [],
  };
  for (const [pattern, tags] of Object.entries(cases)) t.strictSame(TAGS.filter(tagMatcher([pattern])), tags, pattern);
});

t.test("skip files: runltp's names and kirk's expressions", async (t) => {
  const cases = {
    ftest01: ['ftest01'],
    'ftest01 ftest01 -i 2': ['ftest01'],
    'x.sh': ['x.sh'],
    '^ftest': ['ftest01', 'ftest01_64'],
    'ftest0[1-3]$': ['ftest01', 'lftest01'],
    'ftest.*': ['ftest01', 'ftest01_64'],
    '.*test01': ['ftest01', 'lftest01', 'ftest01_64'],
    'a|b|': ['a', 'b'],
    '^(a|mmap\\d+)$': ['mmap01', 'a'],
    '(?i)\\AMMAP01\\Z': ['mmap01'],
    'c[1]': ['c[1]'],
  };
  for (const [line, tags] of Object.entries(cases)) t.strictSame(TAGS.filter(readSkipFile(fileWith(line))), tags, line);

  const file = fileWith('# slow\r\na # hangs\r\nb needs a disk\r\nab\r\n');
  t.strictSame(['a', 'b', 'ab'].map(readSkipFile(file)), [
    `listed in ${file}:2: hangs`,
    `listed in ${file}:3: needs a disk`,
    `listed in ${file}:4`,
  ]);
  t.throws(() => readSkipFile(fileWith('*_16\na\n(b')), /list:1: "\*_16" is no regular expression.*\n.*list:3: /);
});

t.test('known failures hold for their kernels only', async (t) => {
  const releases = ['5.4.0-9-generic', '6.1.0-42-cloud-amd64', '6.6.0-rc1', '6.12.3+deb12'];
  const cases = {
    '*': '0123',
    '6.1': '1',
    '<5.9': '0',
    '>6.1': '23',
    '<=6.6': '012',
    '>=6.1,<6.6': '1',
    '>= 6.1, < 6.6': '1',
    '>=6.1 <6.6': '1',
  };
  for (const [range, expected] of Object.entries(cases)) {
    const reasonFor = readKnownFailures(fileWith(`oom* ${range} 2 bugs, see #7`));
    const reasons = releases.map((_, index) => (expected.includes(String(index)) ? '2 bugs, see #7' : undefined));
    t.strictSame(
      releases.map((release) => reasonFor('oom01', release)),
      reasons,
      range,
    );
    t.equal(reasonFor('zoom01', releases[1]), undefined);
  }
  const bad = fileWith('a\nb slow\nc 6.1\nd 6.1,6.12 why\ne >=6.1, <six why\nf * fine\ng 6.1.0-42 why');
  t.throws(
    () => readKnownFailures(bad),
    /:1: .*not nothing\n.*:2: .*range.*\n.*:3: the reason.*\n.*:4: no kernel.*\n.*:5: .*range.*\n.*:7: .*range/,
  );
});

// Only kirk's parser is called: no test runs.
const KIRK_PARSER = `
import asyncio, json, sys
from libkirk.ltp import LTPFramework
suite = lambda file: asyncio.run(LTPFramework()._read_runtest(None, file, open(file).read()))
print(json.dumps([[[test.name, test.full_command] for test in suite(file).tests] for file in sys.argv[1:]]))`;
const { LTP_ROOT, KIRK_ROOT } = process.env;

t.test(
  "LTP's own runtest files load as in kirk",
  { skip: !(LTP_ROOT && KIRK_ROOT) && 'set LTP_ROOT and KIRK_ROOT' },
  async (t) => {
    const suites = path.join(LTP_ROOT, 'runtest');
    const files = fs
      .readdirSync(suites)
      .filter((name) => name !== 'Makefile')
      .map((name) => path.join(suites, name));
    const nobody = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
    const { stdout } = await execa('python3', ['-B', '-c', KIRK_PARSER, ...files], {
      env: { PYTHONPATH: KIRK_ROOT },
      ...nobody,
    });
    // kirk splits a line and joins it again, which changes only the spaces.
    const unspaced = ([tag, command]) => [tag, command.replace(/\s/g, '')];
    for (const [index, theirs] of JSON.parse(stdout).entries()) {
      const { lines, problems } = readRuntest(files[index]);
      const ours = lines.map(({ tag, command }) => unspaced([tag, command]));
      t.strictSame(
        [ours, problems],
        [theirs.map(unspaced), []],
        `${path.basename(files[index])}: ${ours.length} lines`,
      );
    }
  },
);
