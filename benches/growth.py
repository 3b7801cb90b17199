"""How time and memory grow with the size of the work."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

from program import BINARY, in_arena, measured, rank5, seconds, suite
from rows import REPEATS, Rows, duration, spread

TABLE_AGENTS = ["tpsr", "tpsr-em", "em-hmm", "memoryless"]
NETWORK_AGENTS = ["psr-q", "ppo-gru", "auto"]
# Each problem with its usual steps. On `cheese` they are so many that the data takes the time, and not the choices.
CASES = [("arena", 100_000, TABLE_AGENTS + NETWORK_AGENTS), ("cheese", 1_000_000, TABLE_AGENTS)]


def data() -> Rows:
    """Each agent at ten times the usual steps, once. The times leave out starting the program."""
    for env, steps, agents in CASES:
        for agent in agents:
            config = (
                f"seeds = 1\ntrain_steps = {{}}\neval_episodes = 1\n[[env]]\nid = '{env}'\n[[agent]]\nid = '{agent}'\n"
            )
            runs = [suite(config.format(budget)) for budget in (steps, 10 * steps)]
            times = [seconds(run.rows, "collect", "fit", "plan") for run in runs]
            usual, large = (f"{duration(own)}, {run.gigabytes:.2f} GB" for own, run in zip(times, runs, strict=True))
            yield (
                f"`{agent}` on `{env}`, {10 * steps:,} steps",
                large,
                f"a tenth: {usual}",
                f"{times[1] / times[0]:.1f}× the time",
            )


def sizes() -> Rows:
    """One option at a time is multiplied by 4, in the arena."""
    cases: list[tuple[str, dict[str, Any], str, int]] = [
        ("tpsr", {"id": "tpsr"}, "rank", 20),
        ("tpsr", {"id": "tpsr"}, "observation_kernels", 150),
        ("tpsr-rank5", rank5(), "kernels", 500),
        ("tpsr-rank5", rank5(), "beliefs", 2000),
    ]
    for name, entry, key, size in cases:
        runs = [in_arena({**entry, key: value}, REPEATS) for value in (size, 4 * size)]
        times = [[seconds([row], "fit", "plan") for row in run.rows] for run in runs]
        usual, large = (
            f"{duration(sorted(own)[REPEATS // 2])}, {run.gigabytes:.2f} GB"
            for own, run in zip(times, runs, strict=True)
        )
        ratios = [four / one for one, four in zip(*times, strict=True)]
        yield f"`{name}`, `{key}` {4 * size:,}", large, f"a quarter: {usual}", f"{spread(ratios)} the time"


def write_ring(states: int) -> str:
    """Five actions, each of which moves on by its own number of states."""
    head = f"discount: 0.99\nstates: {states}\nactions: 5\nobservations: 2\nO: * uniform\nR: * : 0 : * : * 1\n"
    moves = (f"T: {act} : {state} : {(state + act + 1) % states} 1\n" for act in range(5) for state in range(states))
    Path("ring.pomdp").write_text(head + "".join(moves))
    return "ring.pomdp"


def write_dense(states: int) -> str:
    head = f"discount: 0.95\nstates: {states}\nactions: 2\nobservations: {states // 2}\n"
    Path("dense.pomdp").write_text(head + "T: * uniform\nO: * uniform\nR: 0 : 0 : * : * 1\n")
    return "dense.pomdp"


def checking() -> Rows:
    """The whole command, near the limits and on a model with a tenth of the entries."""
    cases = [
        ("1,000,000 states and 5 actions", write_ring, 1_000_000, 100_000),
        ("27,000,000 probabilities", write_dense, 3000, 950),
    ]
    for name, write, *both in cases:
        times, cells = [], []
        for size in both:
            file, own = write(size), []
            for _ in range(REPEATS):
                began = time.perf_counter()
                gigabytes = measured(BINARY, "check", file)
                own.append(time.perf_counter() - began)
            times.append(own)
            cells.append(f"{duration(sorted(own)[REPEATS // 2])}, {gigabytes:.2f} GB")
        ratios = [large / usual for large, usual in zip(*times, strict=True)]
        yield f"`check`, {name}", cells[0], f"a tenth: {cells[1]}", f"{spread(ratios)} the time"
