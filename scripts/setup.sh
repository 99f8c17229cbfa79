#!/bin/sh
# Installs what `make build`, `run`, `test` or `matrix` lacks. It talks on stderr, as stdout may be carrying TAP.
set -eu
exec >&2
goal=$1
missing=

has() { PATH=$PATH:/usr/sbin:/sbin command -v "$1" >/dev/null; }
need() { has "$1" || missing="$missing $2"; }

if ! node -e 'const [major, minor] = process.versions.node.split("."); process.exit(major * 1000 + +minor < 20019 ? 1 : 0)' 2>/dev/null; then
  echo "setup: tunecheck needs Node 20.19 or later, and found $(node --version 2>/dev/null || echo none)"
  exit 3
fi

# A named compiler may have arguments and quotes. If it fails where cc works, no package helps: the build says why.
links() { echo 'int main(void) { return 0; }' | sh -c "$1 -static -w -x c -o /dev/null -" 2>/dev/null; }
named=$(printenv "TUNECHECK_CC_$(uname -m)" || :)
links "${named:-${CC:-cc}}" || links cc || missing=' gcc libc6-dev'
if [ "$goal" != build ]; then
  case $(uname -m) in
    aarch64) need qemu-system-aarch64 qemu-system-arm ;;
    ppc64le) need qemu-system-ppc64 qemu-system-ppc ;;
    s390x | riscv64) need "qemu-system-$(uname -m)" qemu-system-misc ;;
    *) need qemu-system-x86_64 qemu-system-x86 ;;
  esac
  need xz xz-utils
  need zstd zstd
fi
if [ "$goal" = test ] || [ "$goal" = matrix ]; then
  need qemu-system-aarch64 qemu-system-arm
  need aarch64-linux-gnu-gcc 'gcc-aarch64-linux-gnu libc6-dev-arm64-cross'
  need bsdtar libarchive-tools
  need rpmbuild rpm
  [ -f /usr/lib/systemd/boot/efi/linuxx64.efi.stub ] || missing="$missing systemd-boot-efi"
fi
if [ "$goal" = matrix ]; then
  need qemu-system-ppc64 qemu-system-ppc
  need qemu-system-s390x qemu-system-misc
  need powerpc64le-linux-gnu-gcc 'gcc-powerpc64le-linux-gnu libc6-dev-ppc64el-cross'
  need s390x-linux-gnu-gcc 'gcc-s390x-linux-gnu libc6-dev-s390x-cross'
  need riscv64-linux-gnu-gcc 'gcc-riscv64-linux-gnu libc6-dev-riscv64-cross'
fi
if [ "$goal" = test ]; then
  need gpg 'gpg gpg-agent'
  need ssh openssh-client
  need mke2fs e2fsprogs
  need prove perl
  need parallel parallel
  need xmllint libxml2-utils
  need git git
  need chromium chromium
fi

if [ -n "$missing" ]; then
  sudo=
  if [ "$(id -u)" != 0 ]; then
    if [ -t 0 ]; then sudo=sudo; else sudo='sudo -n'; fi
  fi
  apt_get() { $sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq "$@"; }
  give_up() {
    echo "setup: these packages are missing. On Debian or Ubuntu, as root:"
    echo "  apt-get install --no-install-recommends$missing"
    exit 3
  }
  [ "$goal" != build ] && has apt-get && $sudo true 2>/dev/null || give_up
  echo "setup: installing$missing"
  apt_get update || echo 'setup: some package lists could not be updated'
  # shellcheck disable=SC2086
  apt_get install -y --no-install-recommends $missing >/dev/null || give_up
fi

# Running needs a dozen npm packages, and testing some hundreds.
if [ "$goal" = test ]; then wanted=tap; omit=--include=dev; else wanted=esbuild; omit=--omit=dev; fi
[ -d node_modules/tap ] && omit=--include=dev
if [ ! -d node_modules/$wanted ] || [ -n "$(find package-lock.json -newer node_modules/.package-lock.json 2>&1)" ]; then
  echo "setup: installing the npm packages of package-lock.json"
  npm ci --ignore-scripts --no-audit --no-fund --loglevel=error $omit
fi
