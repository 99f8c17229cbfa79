// Node and most packages take for granted that process.cwd() names a folder that a child can start in. It does not
// once that folder is deleted, or after `sudo -u` from a private one.
const fs = process.getBuiltinModule('node:fs');

/** Nothing can be found or made here, whereas in / a relative path would silently mean another file. */
const NOWHERE = process.platform === 'linux' ? '/proc/self/fdinfo' : '/var/empty';

/** Moves to a stand-in if the working folder is lost, now or later. */
export function surviveLostFolder() {
  const real = process.cwd.bind(process);
  process.cwd = () => {
    try {
      fs.accessSync(real(), fs.constants.X_OK);
    } catch {
      process.chdir(NOWHERE);
    }
    return real();
  };
  process.cwd();
}
