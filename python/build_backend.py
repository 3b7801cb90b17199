"""Builds the wheel. maturin makes the native module, but no programs beside it, so this adds those first."""

import json
import shutil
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
# `build.rs` makes the program look for libtorch here, and then where it was at build time.
FIRST_SEARCH_PATH = b"$ORIGIN/../lib/psr-gym"
BRIDGE_LINK = Path("python/psr_gym_bridge")
BRIDGE = Path("../envs/src/gym/psr_gym_bridge")


def link_bridge() -> None:
    """A source distribution holds no links."""
    if not BRIDGE_LINK.exists():
        BRIDGE_LINK.symlink_to(BRIDGE)


def built_program(*selection: str) -> Path:
    command = ["cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics", *selection]
    messages = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return Path(next(path for message in messages if (path := json.loads(message).get("executable"))))


def listed(program: Path, *what: str) -> Any:
    return json.loads(subprocess.run([program, "list", "--json", *what], check=True, stdout=subprocess.PIPE).stdout)


def add_programs() -> None:
    """The whole command; and one without libtorch, with a catalogue of the agents that it lacks."""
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


def build_wheel(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    link_bridge()
    add_programs()
    return maturin.build_wheel(wheel_directory, config_settings, metadata_directory)


def build_editable(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    link_bridge()
    add_programs()
    return maturin.build_editable(wheel_directory, config_settings, metadata_directory)
