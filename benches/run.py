#!/usr/bin/env python3
"""Measures psr-gym beside its peers, one thread each, and prints the table of docs/performance.md."""

from __future__ import annotations

import argparse
import csv
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import tomllib

ROOT = Path(__file__).resolve().parents[1]
BINARY = str(ROOT / "target/release/psr-gym")
LEARNED = [env["id"] for env in tomllib.loads((ROOT / "configs/classic.toml").read_text())["env"]]
RECURRENT = ["RepeatPreviousEasy", "RepeatFirstEasy", "PositionOnlyCartPoleEasy", "NoisyPositionOnlyCartPoleEasy"]
RECURRENT_SEEDS = 3
RECURRENT_STEPS = 100_000
Rows = Iterator[tuple[str, str, str, str]]


def output(*command: Any) -> str:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


def timings(*arguments: Any) -> Any:
    manifest = ROOT / "Cargo.toml"
    command = ["cargo", "bench", "-q", "--manifest-path", manifest, "--bench", "timings", "--", *arguments]
    return json.loads(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, cwd=ROOT).stdout)


def suite(config: str, jobs: int = 1) -> tuple[list[dict[str, str]], float, float]:
    """The results of a config, its wall seconds and its peak gigabytes."""
    folder = Path(tempfile.mkdtemp(dir="."))
    (folder / "s.toml").write_text(f"figures = false\n{config}")
    began = time.perf_counter()
    command = [BINARY, "run", str(folder / "s.toml"), "--out", str(folder / "out"), "--jobs", str(jobs)]
    # A process that is forked from this one would start with this one's peak, so a fresh one measures.
    meter = (
        "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); print(r.getrusage(-1).ru_maxrss)"
    )
    peak = int(output(sys.executable, "-c", meter, *command).split()[-1]) / 1e6
    with (folder / "out/results.csv").open() as file:
        return list(csv.DictReader(file)), time.perf_counter() - began, peak


def seconds(rows: list[dict[str, str]], *columns: str) -> float:
    return sum(float(row[f"{column}_seconds"]) for row in rows for column in columns)


def rank5() -> dict[str, Any]:
    agents: list[dict[str, Any]] = tomllib.loads((ROOT / "configs/paper.toml").read_text())["agent"]
    return next(agent for agent in agents if agent.get("name") == "tpsr-rank5")


def in_arena(budget: int, agent: dict[str, Any]) -> tuple[list[dict[str, str]], float, float]:
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in agent.items())
    sizes = f"seeds = 1\ntrain_steps = {budget}\neval_episodes = 1\n"
    return suite(f"{sizes}[[env]]\nid = 'arena'\n[[agent]]\n{keys}")


def paper(_: argparse.Namespace) -> Rows:
    import numpy as np
    import numpy_tpsr

    rows, _wall, peak = in_arena(70_000, rank5())
    output(BINARY, "collect", "arena", "--steps", 70_000, "--out", "arena.npz")
    data = np.load("arena.npz")
    columns = [data[name].reshape(10_000, 8, -1)[:, 1:] for name in ("observation", "action", "reward")]
    began = time.perf_counter()
    options = json.loads(rows[0]["agent_options"])
    numpy_tpsr.perseus(*numpy_tpsr.learn(columns[0], columns[1][..., 0], columns[2][..., 0], options))
    ours, theirs = seconds(rows, "fit", "plan"), time.perf_counter() - began
    yield (
        "`tpsr-rank5`, data to policy",
        f"{ours:.2f} s, {peak:.2f} GB",
        f"NumPy {theirs:.1f} s",
        f"{theirs / ours:.1f}×",
    )


def steps(_: argparse.Namespace) -> Rows:
    import gymnasium
    import numpy_arena

    ours, theirs = timings(), numpy_arena.steps_per_second()
    yield (
        "Streamed products of the spectral fit",
        "",
        "libtorch's matrix product",
        f"{ours['products']:.0%} of its rate",
    )
    rate = ours["arena"]
    yield (
        "Arena steps with the image",
        f"{rate / 1e6:.2f} M/s",
        f"NumPy {theirs / 1e6:.2f} M/s",
        f"{rate / theirs:.1f}×",
    )
    lake = gymnasium.make("FrozenLake-v1")
    lake.reset(seed=0)
    began = time.perf_counter()
    for step in range(100_000):
        if any(lake.step(step % 4)[2:4]):
            lake.reset()
    rate, theirs = ours["tabular"], 100_000 / (time.perf_counter() - began)
    yield (
        "Tabular steps (`4x3`)",
        f"{rate / 1e6:.0f} M/s",
        f"FrozenLake {theirs / 1e6:.3f} M/s",
        f"{rate / theirs:.0f}×",
    )


def em(_: argparse.Namespace) -> Rows:
    import numpy as np
    from hmmlearn.hmm import CategoricalHMM

    symbols = np.random.default_rng(0).integers(3, size=50_000).cumsum() % 10
    for length in (20, 50_000):
        np.savez("em.npz", action=0 * symbols, observation=symbols, episode=np.arange(len(symbols)) // length)
        for states in (8, 16, 32, 64):
            peer = CategoricalHMM(states, n_iter=3, tol=-math.inf, implementation="scaling", random_state=0)
            began = time.perf_counter()
            peer.fit(symbols[:, None], [length] * (len(symbols) // length))
            theirs, ours = (time.perf_counter() - began) / 3, timings(Path("em.npz").resolve(), states)
            work = f"EM iteration, {states} states, episodes of {length:,}"
            yield work, f"{ours * 1e3:.1f} ms", f"hmmlearn {theirs * 1e3:.0f} ms", f"{theirs / ours:.1f}×"


def solving(arguments: argparse.Namespace) -> Rows:
    import solvers

    if arguments.sarsop and arguments.pomdp:
        yield from solvers.gaps(BINARY, arguments.sarsop, arguments.pomdp)
        yield from solvers.milestones(BINARY, arguments.sarsop, arguments.pomdp)


def fitting(_: argparse.Namespace) -> Rows:
    """From data to policy with default options, planning included."""
    agents = "".join(f"[[agent]]\nid = '{agent}'\n" for agent in ("tpsr", "em-hmm"))
    ratios = []
    for env in LEARNED:
        rows = suite(f"seeds = 2\ntrain_steps = 100_000\neval_episodes = 1\n[[env]]\nid = '{env}'\n{agents}")[0]
        own_rows = ([row for row in rows if row["agent"] == agent] for agent in ("tpsr", "em-hmm"))
        ours, theirs = (seconds(own, "fit", "plan") / len(own) for own in own_rows)
        ratios.append(theirs / ours)
        yield f"`tpsr`, data to policy, `{env}`", f"{ours:.2f} s", f"`em-hmm` {theirs:.1f} s", f"{ratios[-1]:.1f}×"
    yield "`tpsr`, data to policy, geometric mean", "", "`em-hmm`", f"{statistics.geometric_mean(ratios):.1f}×"


def scaling(_: argparse.Namespace) -> Rows:
    config = "seeds = {}\ntrain_steps = {}\neval_episodes = 100\n[[env]]\nid = '{}'\n[[agent]]\nid = 'tpsr'\n"
    one, two = (suite(config.format(16, 100_000, "cheese"), jobs)[1] for jobs in (1, 2))
    yield "A suite on two cores", f"{two:.1f} s", f"one core {one:.1f} s", f"{one / two:.2f}×"
    for env, budget in [("arena", 70_000), ("cheese", 1_000_000)]:
        (_rows, usual, _peak), (_rows, large, peak) = (suite(config.format(1, n, env)) for n in (budget, 10 * budget))
        work = f"`tpsr` on `{env}` at {10 * budget:,} steps"
        yield work, f"{large:.0f} s, {peak:.2f} GB", f"a tenth: {usual:.0f} s", f"{large / usual:.1f}× the time"


def growth(_: argparse.Namespace) -> Rows:
    """One size at a time is multiplied by 4."""
    cases: list[tuple[str, dict[str, Any], str, int]] = [
        ("tpsr", {"id": "tpsr"}, "train_steps", 70_000),
        ("tpsr", {"id": "tpsr"}, "rank", 20),
        ("tpsr", {"id": "tpsr"}, "observation_kernels", 150),
        ("tpsr-rank5", rank5(), "kernels", 500),
        ("tpsr-rank5", rank5(), "beliefs", 2000),
    ]
    for name, entry, key, size in cases:
        cells, totals = [], []
        for value in (size, 4 * size):
            options = {**entry, key: value}
            rows, _wall, peak = in_arena(options.pop("train_steps", 70_000), options)
            cells.append(f"{seconds(rows, 'fit'):.2f} + {seconds(rows, 'plan'):.2f} s, {peak:.2f} GB")
            totals.append(seconds(rows, "fit", "plan"))
        work = f"`{name}` fit + plan, `{key}` {4 * size:,}"
        yield work, cells[1], f"at {size:,}: {cells[0]}", f"{totals[1] / totals[0]:.1f}× the time"


def bridge(_: argparse.Namespace) -> Rows:
    """The time in the environment, for random actions and for an agent that steps 8 copies."""
    import gymnasium

    count = 100_000
    for name in ("CartPole-v1", "FrozenLake-v1"):
        env = gymnasium.make(name)
        env.reset(seed=0)
        began = time.perf_counter()
        for _step in range(count):
            if any(env.step(env.action_space.sample())[2:4]):
                env.reset()
        theirs = time.perf_counter() - began
        entry = f"[[env]]\nid = 'gym:{name}'\npython = {json.dumps(sys.executable)}\n"
        for how, agent in [("random actions", "id = 'memoryless'"), ("8 copies", "id = 'ppo-gru'\nepochs = 1")]:
            rows = suite(f"seeds = 1\ntrain_steps = {count}\neval_episodes = 1\n{entry}[[agent]]\n{agent}")[0]
            ours = seconds(rows, "collect")
            cells = f"{ours:.2f} s", f"a Python loop {theirs:.2f} s", f"{ours / theirs:.2f}× the time"
            yield f"`{name}` through the bridge, {how}", *cells


def package(_: argparse.Namespace) -> Rows:
    output(ROOT / "scripts/install-wheel.sh", sys.executable)
    import python_package

    yield from python_package.rows(timings()["arena"])


def time_and_reward(times: list[float], rewards: list[float]) -> str:
    """The mean time, and the mean total reward with its range."""
    return f"{statistics.mean(times):.0f} s, {statistics.mean(rewards):.2f} ({min(rewards):.2f} to {max(rewards):.2f})"


def recurrent(_: argparse.Namespace) -> Rows:
    """Training time without the environment's, and the total reward that it reaches."""
    for name in RECURRENT:
        env = f"popgym-{name}-v0"
        command = [sys.executable, ROOT / "benches/recurrent_ppo.py", env, RECURRENT_STEPS]
        runs = [json.loads(output(*command, seed)) for seed in range(RECURRENT_SEEDS)]
        theirs = [run["seconds"] for run in runs]
        beside = f"`RecurrentPPO` {time_and_reward(theirs, [run['total_reward'] for run in runs])}"

        sizes = f"seeds = {RECURRENT_SEEDS}\ntrain_steps = {RECURRENT_STEPS}\neval_episodes = 100\n"
        entry = f"[[env]]\nid = 'gym:{env}'\npython = {json.dumps(sys.executable)}\n"
        for agent in ("ppo-gru", "psr-q"):
            rows = suite(f"{sizes}{entry}[[agent]]\nid = '{agent}'")[0]
            ours, rewards = ([float(row[column]) for row in rows] for column in ("fit_seconds", "total_reward"))
            yield f"`{agent}` on `{name}`", time_and_reward(ours, rewards), beside, f"{sum(theirs) / sum(ours):.1f}×"


def memory(_: argparse.Namespace) -> Rows:
    for agent in ("auto", "psr-q", "ppo-gru"):
        _rows, wall, peak = in_arena(1_000_000, {"id": agent})
        yield f"`{agent}` on `arena` at 1,000,000 steps", f"{wall:.0f} s, {peak:.2f} GB", "", ""


PARTS: dict[str, Callable[[argparse.Namespace], Rows]] = {
    part.__name__: part
    for part in (paper, steps, em, solving, fitting, scaling, growth, bridge, package, recurrent, memory)
}
# The other two take hours.
QUICK_PARTS = [name for name in PARTS if name not in ("recurrent", "memory")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sarsop", type=os.path.abspath, help="APPL's pomdpsol")
    folders = "folders of public .pomdp or .pomdpx files, each with a reference.tsv"
    parser.add_argument("--pomdp", nargs="+", type=lambda path: Path(path).resolve(), help=folders)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=QUICK_PARTS, help="the parts to run")
    arguments = parser.parse_args()
    python = output(ROOT / "scripts/python-env.sh").strip()
    if Path(sys.prefix) != Path(python).parents[1]:
        # OpenBLAS picks its own best kernel, on one thread.
        variables = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS")}
        os.execve(python, [python, *sys.argv], {**variables, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"})
    subprocess.run(["cargo", "build", "--release", "--quiet"], check=True, cwd=ROOT)
    print("| Work | psr-gym | Beside | Ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for row in (row for part in arguments.only for row in PARTS[part](arguments)):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
