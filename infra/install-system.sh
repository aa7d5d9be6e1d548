#!/usr/bin/env bash
# Installs the Debian packages behind any of the named programs that this machine lacks.
# Usage: install-system.sh PROGRAM[=PACKAGE]...   A PROGRAM that starts with "/" is a file to look for.
set -euo pipefail
export PATH="$PATH:/usr/sbin:/sbin"

missing=()
for wanted in "$@"; do
  program=${wanted%%=*}
  command -v "$program" >/dev/null || compgen -G "$program" >/dev/null || missing+=("${wanted#*=}")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if ! command -v apt-get >/dev/null; then
  echo "Install these with your package manager, then try again: ${missing[*]}" >&2
  exit 1
fi

as_root=()
if [ "$(id -u)" != 0 ]; then
  if ! sudo -n true 2>/dev/null; then
    echo "Some system packages are missing. Run this, then try again:" >&2
    echo "  sudo apt-get update && sudo apt-get install -y ${missing[*]}" >&2
    exit 1
  fi
  as_root=(sudo)
fi
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=120 install -y -qq --no-install-recommends "${missing[@]}"
