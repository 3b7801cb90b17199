"""What one `train` of `auto` costs on the applied problems: on one core, on two, and in an earlier release."""

from __future__ import annotations

import os
import resource
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass

import tomllib
from program import BINARY, ROOT
from rows import Row, Rows, digits, duration

SUITE = tomllib.loads((ROOT / "configs/applied.toml").read_text())
PROBLEMS: list[str] = [env["name"] for env in SUITE["env"]]
# An earlier release does not hold the problems, so every side imports a copy of this name.
PACKAGE = "applied_problems"


@dataclass
class Cost:
    wall_seconds: float
    cpu_seconds: float


def cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def train(binary: str, problem: str, cores: int) -> Cost:
    """The whole command, with its environment's process."""
    command = [binary, "train", f"gym:{PACKAGE}:applied/{problem}-v0", "--agent", "auto"]
    command += ["--steps", str(SUITE["train_steps"]), "--out", f"{time.time_ns()}.safetensors"]
    variables = {**os.environ, "PYTHONPATH": os.getcwd(), "PSR_GYM_PYTHON": sys.executable}
    allowed = sorted(os.sched_getaffinity(0))[:cores]

    began = time.perf_counter()
    cpu_before = cpu_seconds_of_children()
    subprocess.run(
        command, check=True, capture_output=True, env=variables, preexec_fn=lambda: os.sched_setaffinity(0, allowed)
    )
    return Cost(time.perf_counter() - began, cpu_seconds_of_children() - cpu_before)


def over_problems(work: str, peer: str, times: list[tuple[float, float]]) -> Row:
    """From our seconds and the peer's on each problem: the geometric means, and the range of their ratios."""
    ours, theirs = (statistics.geometric_mean(side) for side in zip(*times, strict=True))
    ratios = [other / own for own, other in times]
    ratio = f"{digits(theirs / ours)}× ({digits(min(ratios))} to {digits(max(ratios))})"
    return f"`auto` on {len(times)} applied problems, {work}", duration(ours), f"{peer} {duration(theirs)}", ratio


def rows(earlier: str | None, problems: list[str]) -> Rows:
    shutil.copytree(ROOT / "envs/src/gym/psr_gym_bridge/applied", PACKAGE)
    by_cores, by_release = [], []
    for problem in problems:
        on_one = train(BINARY, problem, cores=1)
        by_cores.append((train(BINARY, problem, cores=2).wall_seconds, on_one.wall_seconds))
        if earlier:
            by_release.append((on_one.cpu_seconds, train(earlier, problem, cores=1).cpu_seconds))

    yield over_problems("on two cores", "one core", by_cores)
    if earlier:
        yield over_problems("CPU time", "the earlier release", by_release)
