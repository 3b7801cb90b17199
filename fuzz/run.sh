#!/usr/bin/env bash
# Fuzzes one reader with libFuzzer, on stable Rust. Findings and the corpus go to target/fuzz/FORMAT.
# Usage: fuzz/run.sh pomdp|pomdpx|log|model [LIBFUZZER_OPTION...]    such as -max_total_time=600
set -euo pipefail
# Cargo calls this script back for every rustc. Only our own crates get coverage counters and checks.
if [[ ${1:-} == *rustc ]]; then
    [[ ${CARGO_PKG_NAME:-} == psr-gym* && ${CARGO_CRATE_NAME:-} != build_script* ]] || exec "$@"
    exec "$@" -Cdebug-assertions -Copt-level=1 -Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-{level=4,inline-8bit-counters,pc-table,trace-compares}
fi
cd "$(dirname "$0")/.."
export FORMAT=${1:?give pomdp, pomdpx, log or model} LIBTORCH=${LIBTORCH:-$(python3 scripts/fetch_libtorch.py)}
work=target/fuzz/$FORMAT
mkdir -p "$work/corpus"
case $FORMAT in
pomdp) cp fuzz/seed.pomdp "$work/corpus" ;;
pomdpx) cp envs/tests/files/lamp.pomdpx "$work/corpus" ;;
log)
    head -12 tests/fixtures/v1/tiger.csv >"$work/corpus/seed.csv"
    gzip -c fuzz/seed-next.csv >"$work/corpus/seed.csv.gz"
    cp fuzz/seed-*.csv fuzz/seed.{jsonl,parquet} tests/fixtures/v1/tiger.npz "$work/corpus"
    ;;
model) for model in tests/fixtures/v1/run/*/*/*/*/model.safetensors; do cp "$model" "$work/corpus/${model//\//-}"; done ;;
*) echo "error: there is no format $FORMAT; give pomdp, pomdpx, log or model" >&2 && exit 2 ;;
esac
cp -n Cargo.lock fuzz/ || true
RUSTC_WRAPPER=$PWD/fuzz/run.sh cargo build --release --manifest-path fuzz/Cargo.toml --target-dir target/fuzz
LD_LIBRARY_PATH=$LIBTORCH/lib exec target/fuzz/release/readers "$work/corpus" -artifact_prefix="$work/" \
    -rss_limit_mb=4000 -timeout=30 "${@:2}"
