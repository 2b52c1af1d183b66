#!/usr/bin/env bash
# Installs, from Debian's packages, the programs that the tests run and this machine lacks. It needs root if any is
# missing. The tests start servers of their own, so no package's service is started or left enabled.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

# Each package, with the command that shows it is there.
declare -A COMMANDS=(
  [caddy]=caddy
  [curl]=curl
  [git]=git
  [man-db]=man
  [nginx]=nginx
  [openssl]=openssl
  [postgresql]=pg_ctlcluster
  [systemd]=systemd-analyze
  [tinyproxy]=tinyproxy
)

missing=()
for package in "${!COMMANDS[@]}"; do
  command -v "${COMMANDS[$package]}" >/dev/null || missing+=("$package")
done
# The single file's Node links to it.
[[ $(ldconfig --print-cache) == *libatomic.so.1* ]] || missing+=(libatomic1)
((${#missing[@]} > 0)) || exit 0

policy=/usr/sbin/policy-rc.d
if [[ ! -e $policy ]]; then
  trap 'rm "$policy"' EXIT
  printf '#!/bin/sh\nexit 101\n' >"$policy" # Forbids starting a service.
  chmod +x "$policy"
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
for package in "${missing[@]}"; do
  systemctl --quiet disable "$package" 2>/dev/null || true # Most have no service.
done
echo "Installed ${missing[*]}."
