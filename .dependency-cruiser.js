// The house of docs/architecture.md: imports point down this list, and never in a circle.
const FLOORS = [
  ['index.ts', 'cli/'],
  ['runner/', 'profiles/', 'reports/', 'reference/', 'inputs/'],
  ['api/'],
  ['mem.ts'],
  ['catalogue/'],
  ['machine/'],
  ['protocol/'],
  ['targets/', 'kernels/'],
  ['base/'],
];

const inLib = (places) => `^lib/(${places.join('|').replaceAll('.', '\\.')})`;
const rule = (name, from, to, more) => ({ name, severity: 'error', from, to, ...more });

export default {
  forbidden: [
    ...FLOORS.slice(1).map((floor, above) =>
      rule('imports-point-down', { path: inLib(floor) }, { path: inLib(FLOORS.slice(0, above + 1).flat()) }),
    ),
    rule('every-file-has-a-floor', {}, { path: '^lib/', pathNot: inLib(FLOORS.flat()) }),
    rule('no-circle-of-files', {}, { circular: true }),
    rule('no-circle-of-folders', { path: '^lib/[^/]+$' }, { path: '^lib/[^/]+$', circular: true }, { scope: 'folder' }),
    rule('only-cli-knows-testcases', { path: '^lib/', pathNot: '^lib/cli/' }, { path: '^testcases/' }),
    rule(
      'testcases-use-the-public-api',
      { path: '^testcases/' },
      { path: '^lib/', pathNot: inLib(['index.ts', 'catalogue/']) },
    ),
    rule(
      'subjects-share-only-support',
      { path: '^testcases/([^/]+)/' },
      { path: '^testcases/', pathNot: '^testcases/($1/)?support/' },
    ),
  ],
  options: { tsPreCompilationDeps: true, includeOnly: '^(lib|testcases)/' },
};
