/** The leading numbers of a kernel release: `6.1.0-42-cloud-amd64` gives [6, 1, 0]. Releases are not semver. */
export function releaseNumbers(release: string): number[] {
  return /^\d+(\.\d+)*/.exec(release)?.[0].split('.').map(Number) ?? [];
}

/** Orders a release against a version, as far as the version goes: `6.1.55` equals `6.1`, and is below `6.12`. */
export function compareRelease(release: string, version: string): number {
  const have = releaseNumbers(release);
  const differences = releaseNumbers(version).map((wanted, index) => (have[index] ?? 0) - wanted);
  return Math.sign(differences.find((difference) => difference !== 0) ?? 0);
}
