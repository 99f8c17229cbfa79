import t from 'tap';
import { findings } from '../../lib/catalogue/findings/index.ts';
import { applyFindings } from '../../lib/runner/findings.ts';
import { shippedTestcases } from '../../testcases/index.ts';
import { parseTap } from '../reports/readers.ts';
import { result } from '../reports/sample.ts';
import { resultsIn, tunecheck } from '../support/cli.ts';

const WRAPS = {
  name: 'wraps',
  fault: 'It wraps.',
  checks: { contract: ['* must not wrap', 'exactly this'] },
  seen: ['6.1', '6.12'],
};
const failing = (name) => ({ verdict: 'fail', name });
const judged = (checks, occasion = {}) =>
  applyFindings(
    [WRAPS],
    { testcase: 'contract', release: '6.6.3-1', strict: false, ...occasion },
    result('tag', 'fail', { checks }),
  );

t.test('a finding excuses its own checks, on its own kernels', async (t) => {
  const listed = [failing('vm.x must not wrap'), failing('exactly this')];
  t.equal(judged(listed).known, 'wraps');
  t.same(
    ['5.15.9', '6.1.0-42', '6.12.99', '6.13.0'].map((release) => judged(listed, { release }).known),
    [undefined, 'wraps', 'wraps', undefined],
  );
  t.match(judged(listed, { release: '6.13.0' }).checks[0].details, { 'may be': /wraps/ });
  t.equal(judged(listed, { testcase: 'other' }).known, undefined);
  t.equal(judged(listed, { testcase: 'constructor' }).known, undefined);
  t.equal(judged([failing('not exactly this')]).known, undefined);
  t.equal(judged([...listed, failing('another')]).known, undefined);
  t.equal(judged([...listed, { verdict: 'broken', name: 'timed out' }]).known, undefined);
  t.equal(judged([{ verdict: 'pass', name: 'exactly this' }]).known, undefined);

  const strict = judged(listed, { strict: true });
  t.same([strict.known, strict.checks[0].known], [undefined, undefined]);
  t.same(strict.checks[0].details, { finding: 'wraps: It wraps.' });
});

t.test('the list names shipped testcases, and each finding once', async (t) => {
  const shipped = shippedTestcases.map(({ name }) => name);
  t.same(
    findings.flatMap(({ checks }) => Object.keys(checks)).filter((name) => !shipped.includes(name)),
    [],
  );
  t.equal(new Set(findings.map(({ name }) => name)).size, findings.length);
});

t.test('on a kernel that has one', async (t) => {
  const dir = t.testdir();
  const args = ['run', 'sysctl', '--only', 'fs_contract', '--kernel', 'debian:6.12', '--out'];
  const [plain, strict] = await Promise.all([
    tunecheck([...args, `${dir}/plain`]),
    tunecheck([...args, `${dir}/strict`, '--strict']),
  ]);
  t.equal(plain.exitCode, 0, 'the run passes', { output: plain.all });
  t.match(parseTap(plain.stdout), { ok: true, points: [{ skip: /known failure: .*pipe-max-size-wraps/ }] });
  t.equal(strict.exitCode, 1, 'unless it is strict');
  t.match(resultsIn(`${dir}/strict`).fs_contract.rerun, /--strict/);

  const compared = await tunecheck(['compare', `${dir}/plain`, `${dir}/plain`]);
  t.match(compared, { exitCode: 0, stdout: /Known failures.*pipe-max-size-wraps/s });
  t.match(await tunecheck(['explain', 'pipe-max-size-wraps']), { exitCode: 0, stdout: /echo 4294967296/ });
});
