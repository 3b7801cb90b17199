#!/usr/bin/env python3
"""Measures psr-gym beside its peers, one thread each, and prints the rows of docs/performance.md."""

from __future__ import annotations

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import applied
import assessment_time
import growth
import real_actions
import solvers
import tomllib
from program import ARENA_STEPS, BINARY, ROOT, as_toml, in_arena, output, rank5, seconds, suite, timings
from rows import REPEATS, Rows, compared, duration, side_by_side, spread

LEARNED = [env["id"] for env in tomllib.loads((ROOT / "configs/classic.toml").read_text())["env"]]
RECURRENT = ["RepeatPreviousEasy", "RepeatFirstEasy", "PositionOnlyCartPoleEasy", "NoisyPositionOnlyCartPoleEasy"]
RECURRENT_SEEDS = 3
RECURRENT_STEPS = 100_000
# How far, relatively, the NumPy peer's model may be from ours, and its plan's values.
SAME_MODEL, SAME_VALUE = 1e-3, 0.02
EM_ITERATIONS = 10


def clocked(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def paper(_: argparse.Namespace) -> Rows:
    """The peer is first checked to give our model, and then timed with random draws of its own."""
    import numpy as np
    import numpy_tpsr as peer
    from safetensors.numpy import load_file

    output(BINARY, "collect", "arena", "--steps", ARENA_STEPS, "--out", "arena.npz")
    data, run, rng = np.load("arena.npz"), in_arena(rank5()), np.random.default_rng(0)
    options, trajectories = json.loads(run.rows[0]["agent_options"]), ARENA_STEPS // 7
    images, actions, rewards = (
        data[name].reshape(trajectories, 8, -1)[:, 1:] for name in ("observation", "action", "reward")
    )
    early = int(options["centre_share"] * trajectories)

    def learn(draws: peer.Draws) -> tuple[peer.Model, Any]:
        model = peer.estimate(draws, images[early:], actions[early:, :, 0], rewards[early:, :, 0], options)
        return model, peer.perseus(model, options, rng)

    timings("draws", Path("arena.npz").resolve(), as_toml(rank5()), Path("draws.npz").resolve())
    ours = dict(np.load("draws.npz"))
    sides = [
        peer.Kernels(*(ours[f"{side}_{part}"] for part in ("basis", "offset", "centres")))
        for side in ("history", "test", "observation")
    ]
    stored = {name[2:]: array for name, array in load_file(next(run.folder.rglob("model.safetensors"))).items()}
    found = learn(peer.Draws(sides[0], sides[1], sides[2], ours["history_directions"], ours["test_directions"]))
    in_model, in_value = peer.disagreement(*found, {**stored, "histories": ours["histories"]}, stored["plan.vectors"])
    if in_model > SAME_MODEL or in_value > SAME_VALUE:
        raise RuntimeError(f"the peer's model differs from ours by {in_model:.2g}, and its values by {in_value:.2g}")

    yield side_by_side(
        f"`tpsr-rank5`, data to policy; the models agree to {in_model:.0e}",
        "NumPy",
        lambda: seconds(in_arena(rank5()).rows, "fit", "plan"),
        lambda: clocked(lambda: learn(peer.draw(images[:early], images[early:], options, rng))),
    )


def steps(_: argparse.Namespace) -> Rows:
    import numpy_arena

    times = [(1e6 / timings("arena"), 1e6 / numpy_arena.steps_per_second()) for _ in range(REPEATS)]
    yield compared("A million arena steps with the image", "NumPy", times)


def em(_: argparse.Namespace) -> Rows:
    import numpy as np
    from hmmlearn.hmm import CategoricalHMM

    symbols = np.random.default_rng(0).integers(3, size=50_000).cumsum() % 10

    def theirs(states: int, length: int) -> float:
        peer = CategoricalHMM(states, n_iter=EM_ITERATIONS, tol=-math.inf, implementation="scaling", random_state=0)
        return clocked(lambda: peer.fit(symbols[:, None], [length] * (len(symbols) // length))) / EM_ITERATIONS

    for length in (20, 50_000):
        np.savez("em.npz", action=0 * symbols, observation=symbols, episode=np.arange(len(symbols)) // length)
        for states in (8, 32):
            work, ours = (
                f"An EM iteration, {states} states, episodes of {length:,}",
                partial(timings, "em", Path("em.npz").resolve(), states),
            )
            yield side_by_side(work, "hmmlearn", ours, partial(theirs, states, length))


def solving(arguments: argparse.Namespace) -> Rows:
    if arguments.sarsop and arguments.pomdp:
        yield from solvers.gaps(arguments.sarsop, arguments.pomdp)
        yield from solvers.milestones(arguments.sarsop, arguments.pomdp)


def finite(arguments: argparse.Namespace) -> Rows:
    output(ROOT / "scripts/install-wheel.sh", sys.executable)
    import horizons

    if arguments.sarsop:
        yield from horizons.gaps(arguments.sarsop)
    yield from horizons.growth()


def fitting(_: argparse.Namespace) -> Rows:
    """From data to policy with default options, planning included. Each repeat is another seed."""
    agents, ratios = "".join(f"[[agent]]\nid = '{agent}'\n" for agent in ("tpsr", "em-hmm")), []
    for env in LEARNED:
        rows = suite(
            f"seeds = {REPEATS}\ntrain_steps = 100_000\neval_episodes = 1\n[[env]]\nid = '{env}'\n{agents}"
        ).rows
        sides = (
            [seconds([row], "fit", "plan") for row in rows if row["agent"] == agent] for agent in ("tpsr", "em-hmm")
        )
        times = list(zip(*sides, strict=True))
        ratios.append([theirs / ours for ours, theirs in times])
        yield compared(f"`tpsr`, data to policy, `{env}`", "`em-hmm`", times)
    means = [statistics.geometric_mean(of_seed) for of_seed in zip(*ratios, strict=True)]
    yield "`tpsr`, data to policy, geometric mean", "", "`em-hmm`", spread(means)


def cores(_: argparse.Namespace) -> Rows:
    config = "seeds = 16\ntrain_steps = 100_000\neval_episodes = 100\n[[env]]\nid = 'cheese'\n[[agent]]\nid = 'tpsr'\n"
    yield side_by_side(
        "A suite on two cores", "one core", lambda: suite(config, 2).wall_seconds, lambda: suite(config).wall_seconds
    )


def bridge(_: argparse.Namespace) -> Rows:
    """The time in the environment, for random actions and for an agent that steps 8 copies."""
    import gymnasium

    count = 50_000

    def loop(name: str) -> None:
        env = gymnasium.make(name)
        env.reset(seed=0)
        for _step in range(count):
            if any(env.step(env.action_space.sample())[2:4]):
                env.reset()

    for name in ("CartPole-v1", "FrozenLake-v1"):
        entry = f"seeds = 1\ntrain_steps = {count}\neval_episodes = 1\n[[env]]\n"
        entry += as_toml({"id": f"gym:{name}", "python": sys.executable})
        for how, agent in [("random actions", "id = 'memoryless'"), ("8 copies", "id = 'ppo-gru'\nepochs = 1")]:
            times = [
                (seconds(suite(f"{entry}[[agent]]\n{agent}").rows, "collect"), clocked(partial(loop, name)))
                for _ in range(REPEATS)
            ]
            ours, theirs = (duration(statistics.median(side)) for side in zip(*times, strict=True))
            ratio = f"{spread([own / other for own, other in times])} the time"
            yield f"{count:,} steps of `{name}`, {how}", ours, f"a Python loop {theirs}", ratio


def package(_: argparse.Namespace) -> Rows:
    output(ROOT / "scripts/install-wheel.sh", sys.executable)
    import python_package

    yield from python_package.rows(lambda: timings("arena"))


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
            rows = suite(f"{sizes}{entry}[[agent]]\nid = '{agent}'").rows
            ours, rewards = ([float(row[column]) for row in rows] for column in ("fit_seconds", "total_reward"))
            yield f"`{agent}` on `{name}`", time_and_reward(ours, rewards), beside, f"{sum(theirs) / sum(ours):.1f}×"


PARTS: dict[str, Callable[[argparse.Namespace], Rows]] = {
    **{part.__name__: part for part in (paper, steps, em, solving, finite, fitting, cores, bridge, package, recurrent)},
    "sizes": lambda _: growth.sizes(),
    "checking": lambda _: growth.checking(),
    "growth": lambda _: growth.data(),
    "components": lambda _: real_actions.components(),
    "sac": lambda _: real_actions.beside_sac(),
    "real-ppo": lambda _: real_actions.beside_recurrent_ppo(),
    "assessing": lambda arguments: assessment_time.rows(arguments.earlier),
    "applied": lambda arguments: applied.rows(arguments.earlier, arguments.problems),
}
# The others take half an hour or more.
QUICK_PARTS = [name for name in PARTS if name not in ("recurrent", "growth", "applied", "sac", "real-ppo")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sarsop", type=os.path.abspath, help="APPL's pomdpsol")
    folders = "folders of public .pomdp or .pomdpx files, each with a reference.tsv"
    parser.add_argument("--pomdp", nargs="+", type=lambda path: Path(path).resolve(), help=folders)
    parser.add_argument(
        "--earlier", type=os.path.abspath, help="an earlier release's program, for `applied` and `assessing`"
    )
    parser.add_argument("--problems", nargs="+", choices=applied.PROBLEMS, default=applied.PROBLEMS, metavar="NAME")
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
