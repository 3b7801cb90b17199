"""What the assessment adds to the time of `fit`, and how that time grows with the log."""

from __future__ import annotations

import statistics
import time

from program import BINARY, output
from real_actions import one_core
from rows import REPEATS, Rows, duration, spread

PROBLEMS = ["tiger", "4x3", "gym:applied/Pump-v0"]
STEPS = (10_000, 100_000)
LARGEST_STEPS = 1_000_000


def fit_seconds(program: str, log: str) -> float:
    began = time.perf_counter()
    with one_core():
        output(program, "fit", log, "--out", "model.safetensors")
    return time.perf_counter() - began


def rows(earlier: str | None) -> Rows:
    """Whole commands, on logs of random actions. The `earlier` program is one whose `fit` does not assess."""
    for env in PROBLEMS:
        name = env.removeprefix("gym:applied/").removesuffix("-v0")
        for steps in STEPS:
            output(BINARY, "collect", env, "--steps", steps, "--out", "log.npz")
            programs = [BINARY, earlier] if earlier else [BINARY]
            times = [[fit_seconds(program, "log.npz") for program in programs] for _ in range(REPEATS)]
            own, *others = (duration(statistics.median(side)) for side in zip(*times, strict=True))
            ratio = f"{spread([ours / theirs for ours, theirs in times])} the time" if earlier else ""
            yield f"`fit` on `{name}`, {steps:,} steps", own, "".join(f"unassessed {each}" for each in others), ratio

        usual = statistics.median(repeat[0] for repeat in times)
        output(BINARY, "collect", env, "--steps", LARGEST_STEPS, "--out", "log.npz")
        large = fit_seconds(BINARY, "log.npz")
        work = f"`fit` on `{name}`, {LARGEST_STEPS:,} steps"
        yield work, duration(large), f"a tenth: {duration(usual)}", f"{large / usual:.1f}× the time"
