#!/bin/sh
# Installs a wheel into a new virtual environment with no compiler on the path, and there runs `quickstart`
# and the README's Python. Usage: scripts/test-wheel.sh WHEEL [ARGUMENTS OF psr-gym run]
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
wheel=$(realpath "$1")
shift
[ "$(stat -c %s "$wheel")" -lt 100000000 ] || { echo "the wheel is above PyPI's limit of 100 MB" && exit 1; }
case $wheel in *-manylinux_*) ;; *) echo "the wheel has no manylinux tag, so an index would refuse it" && exit 1 ;; esac
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
python3 -m venv venv
sed -n '/^```python$/,/^```$/{/^```/!p}' "$root/README.md" >readme.py

alone() { env -u LIBTORCH -u PYTHONPATH PATH="$work/venv/bin" "$@"; }
alone pip install --quiet "$wheel"
alone psr-gym run "$@"
alone python readme.py
