"""Builds the wheel. maturin makes the native module, but not a second program beside it, so this adds that first."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

import maturin
from maturin import (  # noqa: F401 - pip finds the other hooks here
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

PACKAGED_PROGRAM = Path("python/psr_gym/bin/psr-gym")
# `build.rs` makes the program look for libtorch here, and then where it was at build time.
FIRST_SEARCH_PATH = b"$ORIGIN/../lib/psr-gym"
BRIDGE_LINK = Path("python/psr_gym_bridge")
BRIDGE = Path("../envs/src/gym/psr_gym_bridge")


def link_bridge() -> None:
    """A source distribution holds no links."""
    if not BRIDGE_LINK.exists():
        BRIDGE_LINK.symlink_to(BRIDGE)


def add_program() -> None:
    command = ["cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics"]
    messages = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    built = next(path for message in messages if (path := json.loads(message).get("executable")))
    # Ending the search path early lets the package choose libtorch on the user's machine.
    program = Path(built).read_bytes().replace(FIRST_SEARCH_PATH + b":", FIRST_SEARCH_PATH + b"\0")

    PACKAGED_PROGRAM.parent.mkdir(exist_ok=True)
    PACKAGED_PROGRAM.unlink(missing_ok=True)
    PACKAGED_PROGRAM.write_bytes(program)
    os.chmod(PACKAGED_PROGRAM, 0o755)


def build_wheel(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    link_bridge()
    add_program()
    return maturin.build_wheel(wheel_directory, config_settings, metadata_directory)


def build_editable(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    link_bridge()
    add_program()
    return maturin.build_editable(wheel_directory, config_settings, metadata_directory)
