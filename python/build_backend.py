"""Builds the wheel. maturin makes the native module, but no programs beside it, so this adds those first."""

import json
import platform
import shutil
import stat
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

PROGRAMS = Path("python/psr_gym/bin")
RUSTC_WRAPPER = Path("scripts/rustc-wrapper.sh")
# `build.rs` makes the program look for libtorch here, and then where it was at build time.
FIRST_SEARCH_PATH = b"$ORIGIN/../lib/psr-gym"


def built_program(*selection: str) -> Path:
    command = ["cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics", *selection]
    messages = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return Path(next(path for message in messages if (path := json.loads(message).get("executable"))))


def listed(program: Path, *what: str) -> Any:
    return json.loads(subprocess.run([program, "list", "--json", *what], check=True, stdout=subprocess.PIPE).stdout)


def add_programs() -> None:
    """The whole command; and one without libtorch, with a catalogue of the agents that it lacks."""
    # A source distribution keeps no permissions.
    RUSTC_WRAPPER.chmod(RUSTC_WRAPPER.stat().st_mode | stat.S_IXUSR)
    whole = built_program()
    light = built_program("--package=psr-gym-python", "--bin=psr-gym-light")
    shutil.rmtree(PROGRAMS, ignore_errors=True)
    PROGRAMS.mkdir()

    agents = [listed(whole, agent["id"]) for agent in listed(whole)["agents"]]
    (PROGRAMS / "agents.json").write_text(json.dumps(agents))
    shutil.copy(light, PROGRAMS)
    # Ending the search path early lets the package choose libtorch on the user's machine.
    packaged = Path(shutil.copy(whole, PROGRAMS))
    packaged.write_bytes(whole.read_bytes().replace(FIRST_SEARCH_PATH + b":", FIRST_SEARCH_PATH + b"\0"))


def with_platform_tag(config_settings: Any) -> Any:
    """An index takes a Linux wheel only if its tag names a glibc. The programs need none newer than the builder's."""
    library, version = platform.libc_ver()
    arguments = maturin.get_maturin_pep517_args(config_settings)
    if library == "glibc" and not any(
        argument.startswith(("--compatibility", "--manylinux")) for argument in arguments
    ):
        arguments = [*arguments, "--compatibility", f"manylinux_{'_'.join(version.split('.')[:2])}"]
    return {**(config_settings or {}), "maturin.build-args": arguments}


def build_wheel(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    add_programs()
    return maturin.build_wheel(wheel_directory, with_platform_tag(config_settings), metadata_directory)


def build_editable(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    add_programs()
    return maturin.build_editable(wheel_directory, config_settings, metadata_directory)
