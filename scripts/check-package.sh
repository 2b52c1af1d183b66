#!/usr/bin/env bash
# Packs the project, installs the tarball in an empty folder, and uses it there as a strict TypeScript project
# would: with the native add-on, and then without it. Then installs it from git.
set -euo pipefail
cd "$(dirname "$0")/.."
project=$PWD
work=$(mktemp -d)

# The Compose example has its user make a key in deploy/, and no key may be packed.
decoy=$(mktemp --suffix .key deploy/decoy-XXXXXX)
trap 'rm -rf "$work" "$project/$decoy"' EXIT
npm pack --silent --pack-destination "$work" >/dev/null
tarball=$(echo "$work"/*.tgz)
npx publint run "$tarball" --strict
tar -tzf "$tarball" >"$work/files"
if grep '\.key$' "$work/files" || grep -vE '^package/(bin/|dist/|docs/|deploy/|examples/|package.json|README.md|LICENSE|config.example.json)' "$work/files"; then
  echo "The package does not need the files above." >&2
  exit 1
fi

npm install --silent --no-audit --prefer-offline --global --prefix "$work/global" "$tarball"
# Later releases of npm link no man pages.
page=$work/global/share/man/man1/tunnel.1
(($(npm --version | cut -d. -f1) <= 11)) || page=$work/global/lib/node_modules/sealed-tunnel/dist/tunnel.1
"$work/global/bin/tunnel" man | cmp - "$page"

mkdir "$work/app"
cd "$work/app"
echo '{ "type": "module" }' >package.json
cp "$project/scripts/consumer/use.ts" .
npm install --silent --no-audit --prefer-offline "$tarball" @types/node@20
"$project/node_modules/.bin/tsc" --strict --exactOptionalPropertyTypes --module nodenext --target es2022 use.ts
node use.js node_modules/.bin/tunnel native
node "$project/scripts/check-installed.js" node_modules/.bin/tunnel

npm prune --silent --no-audit --omit=optional
node use.js node_modules/.bin/tunnel wasm

# From git, npm builds the last commit itself. Without --install-links it leaves a link to a clone that it deletes.
npm install --silent --no-audit --prefer-offline --global --install-links --prefix "$work/git" "git+file://$project"
node "$project/scripts/check-installed.js" "$work/git/bin/tunnel"
