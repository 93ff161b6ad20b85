import { BUNDLE, NODE_IS_NEW_ENOUGH, NODE_NEEDED } from './own-files.js';
import type { ScriptValues } from './script-values.js';

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

/**
 * The installer for POSIX shells. It is one group in braces, and the closing brace is its last byte.
 * A shell runs no part of a group until it has read all of it, so a cut script runs nothing.
 */
export function shellScript({ base, link, refusal, checksums }: ScriptValues): string {
  const cases = [...checksums].map(([name, hash]) => `    ${name}) echo ${hash} ;;`);
  return `#!/bin/sh
# Installs the backdial agent as a service. Run it as root, with a token in BACKDIAL_TOKEN.
# Its arguments go to "backdial service install agent".
{
set -eu
base=${quoted(base)}
link=${quoted(link)}
refusal=${quoted(refusal)}

checksum_of() {
  case $1 in
${cases.join('\n')}
  esac
}

say() { printf 'backdial: %s\\n' "$1" >&2; }
fail() { say "$1"; exit 1; }
has() { command -v "$1" >/dev/null 2>&1; }

# The download needs the same network settings as the agent.
ca=\${BACKDIAL_CA:-} cert=\${BACKDIAL_CERT:-} key=\${BACKDIAL_KEY:-} proxy=\${BACKDIAL_PROXY:-}
previous=
for word in "$@"; do
  case $word in --*=*) previous=\${word%%=*} word=\${word#*=} ;; esac
  case $previous in
    --ca) ca=$word ;;
    --cert) cert=$word ;;
    --key) key=$word ;;
    --proxy) proxy=$word ;;
  esac
  previous=$word
done

fetch() (
  case $proxy in *://*) export http_proxy="$proxy" https_proxy="$proxy" ;; esac
  if has curl; then
    curl -fsSLg --connect-timeout 30 --speed-limit 1 --speed-time 60 \\
      \${ca:+--cacert "$ca"} \${cert:+--cert "$cert"} \${key:+--key "$key"} -o "$2" "$1"
  elif wget --version >/dev/null 2>&1; then
    wget -nv -T 60 -t 1 \${ca:+--ca-certificate "$ca"} \\
      \${cert:+--certificate "$cert"} \${key:+--private-key "$key"} -O "$2" "$1"
  else
    # The wget of BusyBox has no flags for TLS, and some builds of it crash on -T.
    if [ -n "$ca" ]; then export SSL_CERT_FILE="$ca"; fi
    wget -q -O "$2" "$1" && exit
    case $1 in https:*) has openssl || say 'this wget may need openssl for TLS; install it, or curl' ;; esac
    exit 1
  fi
)

sha256() {
  if has sha256sum; then sha256sum
  elif has shasum; then shasum -a 256
  else openssl dgst -sha256 -r
  fi
}

download() {
  say "downloading $base/downloads/$1"
  fetch "$base/downloads/$1" "$folder/$1" </dev/null ||
    fail "the download failed, and nothing was installed; with a private CA, add: -s -- --ca FILE"
  found=$(sha256 <"$folder/$1")
  [ "\${found%% *}" = "$(checksum_of "$1")" ] ||
    fail "$1 has the wrong checksum, so it was not run; it was cut short, damaged or just replaced"
}

[ -z "$refusal" ] || fail "$refusal"
has curl || has wget || fail 'install curl or wget first'
has sha256sum || has shasum || has openssl || fail 'install sha256sum, shasum or openssl first'
for file in "$ca" "$cert" "$key"; do
  [ -z "$file" ] || [ -r "$file" ] || fail "cannot read $file"
done

os=$(uname -s) arch=$(uname -m)
case $os in Linux) os=linux ;; Darwin) os=darwin ;; esac
case $arch in x86_64 | amd64) arch=x64 ;; aarch64) arch=arm64 ;; esac
executable=backdial-$os-$arch

folder=$(mktemp -d "\${TMPDIR:-/tmp}/backdial.XXXXXX") || fail 'cannot make a temporary folder'
trap 'rm -rf "$folder"' EXIT
trap 'exit 1' HUP INT TERM

if [ -n "$(checksum_of "$executable")" ]; then
  download "$executable"
  chmod 755 "$folder/$executable"
  if "$folder/$executable" --version </dev/null >/dev/null; then
    "$folder/$executable" service install agent "$link" "$@" </dev/null
    exit
  fi
  problem="$executable does not run here (it needs glibc on Linux, and a TMPDIR that allows programs)"
  say "$problem"
else
  problem="the server has no $executable in its --downloads folder"
fi

[ -n "$(checksum_of ${BUNDLE})" ] || fail "$problem, and the server has no ${BUNDLE}"
needed='${NODE_NEEDED}'
has node || fail "$problem, and there is no node on the PATH; install $needed"
node -e 'process.exit(${NODE_IS_NEW_ENOUGH} ? 0 : 1)' \\
  </dev/null >/dev/null 2>&1 ||
  fail "$problem, and node $(node --version </dev/null) is too old; install $needed"
download ${BUNDLE}
node "$folder/${BUNDLE}" service install agent "$link" "$@" </dev/null
}`;
}
