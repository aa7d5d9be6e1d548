#!/usr/bin/env bash
# Adds the secrets that a deployment needs to an env file (.env), and never changes one that is there.
# With MANAGED_REDIS_URL set, the layer is that Redis and not the deployment's own.
set -euo pipefail
file=${1:-.env}
umask 077
touch "$file"
chmod 600 "$file"
[ -z "$(tail -c 1 "$file")" ] || echo >>"$file"

random() { od -An -N32 -tx1 /dev/urandom | tr -d ' \n'; }
value() { sed -n "s/^$1=//p" "$file"; }
add() { grep -q "^$1=" "$file" || printf '%s=%s\n' "$1" "$2" >>"$file"; }

add REDIS_PASSWORD "$(random)"
add MILLRACE_API_KEY "$(random)"
add MILLRACE_LAYER "${MANAGED_REDIS_URL:-redis://:$(value REDIS_PASSWORD)@redis:6379}"
if [ -n "${MANAGED_REDIS_URL:-}" ] && [ "$(value MILLRACE_LAYER)" != "$MANAGED_REDIS_URL" ]; then
  echo "$file already names another MILLRACE_LAYER. Remove that line, then try again." >&2
  exit 1
fi
echo "The secrets are in $file."
