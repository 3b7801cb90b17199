"""Running psr-gym for a benchmark."""

from __future__ import annotations

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomllib

ROOT = Path(__file__).resolve().parents[1]
BINARY = os.environ.get("PSR_GYM_BINARY", str(ROOT / "target/release/psr-gym"))
ARENA_STEPS = 70_000


@dataclass
class Run:
    rows: list[dict[str, str]]
    wall_seconds: float
    gigabytes: float
    folder: Path


def output(*command: Any) -> str:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


def timings(*arguments: Any) -> Any:
    """What `timings.rs` prints."""
    command = ["cargo", "bench", "-q", "--bench", "timings", "--", *arguments]
    return json.loads(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, cwd=ROOT).stdout)


def measured(*command: Any) -> float:
    """Runs a command, and gives its peak gigabytes."""
    # A process that is forked from this one would start with this one's peak, so a fresh one measures.
    meter = (
        "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); print(r.getrusage(-1).ru_maxrss)"
    )
    return int(output(sys.executable, "-c", meter, *command).split()[-1]) / 1e6


def suite(config: str, jobs: int = 1) -> Run:
    folder = Path(tempfile.mkdtemp(dir="."))
    (folder / "s.toml").write_text(f"figures = false\n{config}")
    began = time.perf_counter()
    gigabytes = measured(BINARY, "run", folder / "s.toml", "--out", folder / "out", "--jobs", jobs)
    with (folder / "out/results.csv").open() as file:
        return Run(list(csv.DictReader(file)), time.perf_counter() - began, gigabytes, folder / "out")


def seconds(rows: list[dict[str, str]], *columns: str) -> float:
    return sum(float(row[f"{column}_seconds"]) for row in rows for column in columns)


def rank5() -> dict[str, Any]:
    agents: list[dict[str, Any]] = tomllib.loads((ROOT / "configs/paper.toml").read_text())["agent"]
    return next(agent for agent in agents if agent.get("name") == "tpsr-rank5")


def as_toml(entry: dict[str, Any]) -> str:
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in entry.items())


def in_arena(agent: dict[str, Any], seeds: int = 1) -> Run:
    sizes = f"seeds = {seeds}\ntrain_steps = {ARENA_STEPS}\neval_episodes = 1\n"
    return suite(f"{sizes}[[env]]\nid = 'arena'\n[[agent]]\n{as_toml(agent)}")
