#!/bin/sh
# Finds the benchmarks' peers and data, or installs them: from Debian, and deacon from crates.io.
set -eu
cd "$(dirname "$0")/.."
if ! command -v deacon >/dev/null && [ ! -x build/peers/bin/deacon ]; then
    RUSTFLAGS="-C target-cpu=native" cargo install deacon --version '^0.20' --root build/peers
fi
missing=""
for peer in kmc jellyfish ntcard khmer minimap2; do
    command -v "$peer" >/dev/null || missing="$missing $peer"
done
command -v bbduk.sh >/dev/null || missing="$missing bbmap"
[ -d /usr/share/doc/ragout/examples ] || missing="$missing ragout-examples"
[ -d /usr/share/doc/smalt/test ] || missing="$missing smalt-examples"
[ -d /usr/share/doc/kleborate/examples ] || missing="$missing kleborate-examples"
[ -d /usr/share/doc/python3-nanoget/examples ] || missing="$missing python3-nanoget-examples"
[ -d /usr/share/doc/seqkit-examples/tests ] || missing="$missing seqkit-examples"
[ -f /usr/src/linux-source-6.1.tar.xz ] || missing="$missing linux-source-6.1"
[ -z "$missing" ] && exit 0
if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "The benchmarks need these packages (on Debian: apt-get install$missing)" >&2
    exit 1
fi
apt-get update -qq
# shellcheck disable=SC2086
apt-get install -y -qq --no-install-recommends $missing
