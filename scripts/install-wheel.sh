#!/bin/sh
# Builds the wheel into target/wheel, and installs it for a Python that has its dependencies.
# Usage: scripts/install-wheel.sh PYTHON
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
rm -rf "$root/target/wheel"
"$1" -m pip wheel --quiet --no-deps --wheel-dir "$root/target/wheel" "$root"
"$1" -m pip install --quiet --no-deps --force-reinstall "$root"/target/wheel/*.whl
