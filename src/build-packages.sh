#!/usr/bin/env bash
# Builds the Python wheel and the R package with the self-contained tool inside, so that their users need no .NET.
# Usage: src/build-packages.sh [RUNTIME [FOLDER]]
set -euo pipefail
src=$(cd "$(dirname "$0")" && pwd)
runtime=${1:-linux-x64}
out=${2:-$src/../artifacts/packages}
case $runtime in
  linux-x64) platform=linux_x86_64 ;;
  linux-arm64) platform=linux_aarch64 ;;
  osx-arm64) platform=macosx_14_0_arm64 ;;
  osx-x64) platform=macosx_14_0_x86_64 ;;
  win-x64) platform=win_amd64 ;;
  *) echo "The runtime must be linux-x64, linux-arm64, osx-arm64, osx-x64 or win-x64." >&2 && exit 2 ;;
esac
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"

cp -R "$src/python" "$src/r" "$work"
rm -rf "$work/python/build"
dotnet publish "$src/Bayes.Cli" --runtime "$runtime" --self-contained --output "$work/python/bayesdp/tool" --verbosity quiet
mkdir "$work/r/inst"
cp -R "$work/python/bayesdp/tool" "$work/r/inst"

printf '[bdist_wheel]\nplat_name = %s\n' "$platform" >"$work/python/setup.cfg"
"${PYTHON:-python3}" -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir "$out" "$work/python"

(cd "$work" && R CMD build r >/dev/null)
for file in "$work"/bayesdp_*.tar.gz; do
  mv "$file" "$out/$(basename "$file" .tar.gz)_$runtime.tar.gz"
done
ls "$out"/bayesdp*
