#!/bin/sh
# Installs the committed tree in each of the five documented ways, deletes the sources, and runs
# `quickstart` with each program from an empty folder with no variable set. Arguments go to `psr-gym run`.
# It builds from nothing, which takes about 15 minutes on two cores, unless CARGO_TARGET_DIR holds a build.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$root" checkout
LIBTORCH=${LIBTORCH:-$(python3 checkout/scripts/fetch_libtorch.py)}
export LIBTORCH CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$work/target}"

cargo install --quiet --locked --git "file://$work/checkout" psr-gym --root from-git

(cd checkout && cargo package --quiet --workspace --exclude psr-gym-python --no-verify --target-dir "$work/packaged")
mkdir crates
for crate in packaged/package/*.crate; do tar -xzf "$crate" -C crates; done
# The five libraries come from their crates too, as they would from a registry.
for part in core envs planning logs agents; do
    echo "patch.crates-io.psr-gym-$part.path = \"$(echo "$work"/crates/psr-gym-$part-*)\""
done >patch.toml
cp checkout/Cargo.lock crates/psr-gym-[0-9]*/
cargo install --quiet --locked --config patch.toml --path crates/psr-gym-[0-9]* --root from-crates

python3 -m venv from-pip
from-pip/bin/pip install --quiet "git+file://$work/checkout"

# This makes the source distribution, and from that the wheel.
python3 -m venv builder
builder/bin/pip install --quiet build twine
builder/bin/python -m build --outdir built checkout >build.log
builder/bin/twine check --strict built/*
python3 -m venv from-sdist
from-sdist/bin/pip install --quiet built/*manylinux*.whl

mkdir from-archive
tar -xzf "$(checkout/scripts/release-archive.sh dist)" -C from-archive --strip-components 1
ldd from-archive/bin/psr-gym | grep -q "libtorch_cpu.so => $work/from-archive/"

rm -rf checkout crates packaged dist target
for way in from-git from-crates from-pip from-sdist from-archive; do
    mkdir "in-$way"
    (cd "in-$way" && env -i "$work/$way/bin/psr-gym" run "$@" >log 2>&1 && grep -q ,ok, runs/quickstart/results.csv) ||
        { cat "in-$way/log" && exit 1; }
    echo "$way: ok"
done
