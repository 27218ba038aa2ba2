#!/bin/sh
# The layers, and strict mypy, on a copy of the source in its installed shape: neither tool can
# follow the package-dir mapping, and would pass without reading the mapped folders.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
stage=${STAGE:-$root/build/typecheck}
rm -rf "$stage/sketchbound"
mkdir -p "$stage"
cp -Rp "$root/core" "$stage/sketchbound"
for folder in cli configs pipelines transforms; do
    cp -Rp "$root/$folder" "$stage/sketchbound/$folder"
done
cd "$stage"
"$root/.venv/bin/lint-imports" --no-cache --no-logo "$root/pyproject.toml"
"$root/.venv/bin/mypy" --config-file "$root/pyproject.toml" sketchbound "$root/benchmarks" "$root/scripts"
