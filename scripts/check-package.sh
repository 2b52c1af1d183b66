#!/usr/bin/env bash
# Packs the project, installs the tarball in an empty folder, and uses it there as a strict TypeScript project
# would: with the native add-on, and then without it.
set -euo pipefail
cd "$(dirname "$0")/.."
project=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

npm pack --silent --pack-destination "$work" >/dev/null
tarball=$(echo "$work"/*.tgz)
npx publint run "$tarball" --strict
if tar -tzf "$tarball" | grep -vE '^package/(bin/|dist/|package.json|README.md|LICENSE|config.example.json)'; then
  echo "The package does not need the files above." >&2
  exit 1
fi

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
