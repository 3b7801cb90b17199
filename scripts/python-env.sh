#!/bin/sh
# Installs the Python packages that checks and benchmarks use into target/python, and prints its interpreter.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/target/python
if ! cmp -s "$root/scripts/requirements.txt" "$venv/requirements.txt"; then
    python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet -r "$root/scripts/requirements.txt" >&2
    cp "$root/scripts/requirements.txt" "$venv/requirements.txt"
fi
echo "$venv/bin/python"
