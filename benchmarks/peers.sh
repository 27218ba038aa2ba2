#!/bin/sh
# Finds the peers of the speed benchmark, or installs them from Debian's packages.
set -eu
missing=""
for peer in kmc jellyfish ntcard khmer; do
    command -v "$peer" >/dev/null || missing="$missing $peer"
done
[ -z "$missing" ] && exit 0
if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "The benchmark needs these programs on PATH (on Debian: apt-get install$missing)" >&2
    exit 1
fi
apt-get update -qq
# shellcheck disable=SC2086
apt-get install -y -qq $missing
