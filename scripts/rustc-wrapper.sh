#!/usr/bin/env bash
# Cargo runs every rustc through this script (see .cargo/config.toml). Before a crate that needs
# libtorch is compiled, it makes sure that the link `.libtorch` leads to a complete copy.
# It is bash because other shells drop variables with a hyphen, such as CARGO_BIN_EXE_psr-gym.
case "${CARGO_PKG_NAME:-}" in
torch-sys | psr-gym-agents | psr-gym)
    root=$(cd "$(dirname "$0")/.." && pwd -P)
    if [ -z "${LIBTORCH_USE_PYTORCH:-}" ] && [ "$(basename "${LIBTORCH:-}")" = .libtorch ] &&
        [ ! -f "$LIBTORCH/build-version" ]; then
        python3 "$root/scripts/fetch_libtorch.py" --link "$LIBTORCH" >&2 || exit 1
    fi
    ;;
esac
exec "$@"
