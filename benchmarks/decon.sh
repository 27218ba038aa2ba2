#!/bin/sh
# Installs AI2's decon, the peer of `decontaminate`, in build/peers/decon. It needs Python 3.12:
# python3.12 on the path, or one that PYTHON312 names or that uv can fetch.
set -eu
cd "$(dirname "$0")/.."
home=build/peers/decon
[ -x "$home/bin/python" ] || .venv/bin/uv venv --quiet --python "${PYTHON312:-3.12}" "$home"
.venv/bin/uv pip install --quiet --python "$home" 'decontaminate>=0.3,<0.4'
