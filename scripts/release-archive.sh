#!/bin/sh
# Builds an archive for people without Rust: the program, the libtorch that it needs, and their licences.
# Usage: scripts/release-archive.sh [FOLDER]    (default: dist). Prints the archive's path.
set -eu
out=$(mkdir -p "${1:-dist}" && cd "${1:-dist}" && pwd)
cd "$(dirname "$0")/.."
cargo build --release --locked >&2
binary=${CARGO_TARGET_DIR:-target}/release/psr-gym
libtorch=$(python3 scripts/fetch_libtorch.py)
name=$("$binary" --version | tr ' ' -)-linux-x86_64
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$stage/$name/bin" "$stage/$name/lib" "$stage/$name/licenses/crates"
cp "$binary" "$stage/$name/bin/"
cp -a "$libtorch/lib" "$stage/$name/lib/psr-gym"
cp -r "$libtorch"/licenses/* LICENSE-MIT LICENSE-APACHE "$stage/$name/licenses/"
cp -r README.md docs configs "$stage/$name/"
cargo metadata --format-version 1 --locked --filter-platform x86_64-unknown-linux-gnu |
    python3 scripts/crate_licences.py "$stage/$name/licenses/crates"
tar -C "$stage" -cf - "$name" | gzip -1 >"$out/$name.tar.gz"
echo "$out/$name.tar.gz"
