"""`search` on the classic problems, beside DESPOT and its POMCP, and in Python beside pomdp-py. It needs `psr_gym`."""

from __future__ import annotations

import argparse
import itertools
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import despot
import numpy as np
import python_simulators
from logged_problems import CLASSIC

import psr_gym

NORMAL_QUANTILE = 1.96
CLASSIC_EPISODES = 60
# A classic episode is followed until the discount leaves this share.
FADED = 0.02

# DESPOT's own limit.
STEPS = 90
SHORT, LONG = 0.01, 0.1
OWN_EPISODES = 300
SIZES = [None, 11, 15]
# For each solver and its seconds a step, the episodes of Tag and of each size of RockSample.
PEERS = {
    ("DESPOT", LONG): (200, 80, 60),
    ("DESPOT", SHORT): (400, 200, 150),
    ("POMCP", LONG): (40, 40, 12),
    ("POMCP", SHORT): (40, 40, 40),
}
NORTH, SOUTH, EAST, SAMPLE = 0, 1, 2, 4
BLUNDER = -100

# Our searches get this share of the time that pomdp-py's take, since filtering and preparing take about as much again.
PYTHON_SHARE = 1 / 14
PYTHON_STEPS = 30

Row = list[str]


def with_interval(values: list[float], digits: int = 2) -> str:
    reach = NORMAL_QUANTILE * statistics.stdev(values) / len(values) ** 0.5
    return f"{statistics.fmean(values):.{digits}f} ± {reach:.{digits}f}"


def classic(_: argparse.Namespace) -> Iterator[Row]:
    """The shortfall of each action from the solver's best, summed, is an episode's regret without its luck."""
    yield ["Problem", "Score", "A step"]
    for name in (env["id"] for env in CLASSIC):
        env = psr_gym.make(name)
        plan, policy = psr_gym.solve(env, time=2), psr_gym.search(env, jobs=1)
        scale = plan.value - random_value(env.model)  # type: ignore[operator]
        length = int(np.log(FADED) / np.log(env.discount))

        began, steps, scores = time.process_time(), 0, []
        for episode in range(CLASSIC_EPISODES):
            seen, regret = env.reset(seed=episode)[0], 0.0
            plan.reset(seen)
            policy.reset(seen, seed=episode)
            for step in range(length):
                action, steps = policy.act(), steps + 1
                regret += env.discount**step * (plan.value - plan.action_values[action])  # type: ignore[index]
                seen, _reward, terminated, *_rest = env.step(action)
                if terminated:
                    break
                plan.observe(action, seen)
                policy.observe(action, seen)
            scores.append(1 - regret / scale)
        yield [f"`{name}`", with_interval(scores, 3), f"{1e3 * (time.process_time() - began) / steps:.1f} ms"]


def random_value(model: Any) -> float:
    moves = np.eye(len(model.start)) - model.discount * model.transitions.mean(0)
    return float(model.start @ np.linalg.solve(moves, model.rewards.mean(0)))


def good_rocks(env: psr_gym.Env, size: int, cells: Any, seed: int) -> dict[despot.Cell, bool]:
    """Of the rocks among `cells`, whether each is good in the episode of `seed`. It drives to each, and samples."""
    found = {}
    for x, y in cells:
        env.reset(seed=seed)
        for action in [EAST] * x + [NORTH if y > size // 2 else SOUTH] * abs(y - size // 2):
            env.step(action)
        if (reward := env.step(SAMPLE)[1]) != BLUNDER:
            found[x, y] = reward > 0
    return found


def played(env: psr_gym.Env, policy: psr_gym.Search, seed: int) -> list[float]:
    """The rewards of an episode. In Tag, nothing follows a catch."""
    policy.reset(env.reset(seed=seed)[0], seed=seed)
    rewards = []
    for _ in range(STEPS):
        action = policy.act()
        seen, reward, terminated, *_rest = env.step(action)
        rewards.append(reward)
        if terminated or (reward > 0 and env.action_names[action] == "catch"):
            break
        policy.observe(action, seen)
    return rewards


def beside_despot(arguments: argparse.Namespace) -> Iterator[Row]:
    yield ["Problem", f"`search`, {SHORT} s", *(f"{solver}, {seconds} s" for solver, seconds in PEERS)]
    for place, size in enumerate(SIZES):
        env = psr_gym.make("rocksample", size=size, rocks=size, exit=True) if size else psr_gym.make("tag")
        policy, began = psr_gym.search(env, time=SHORT, jobs=1), time.process_time()
        rewards = [played(env, policy, seed) for seed in range(OWN_EPISODES)]
        step_time = (time.process_time() - began) / sum(map(len, rewards))
        own = [float(each @ env.discount ** np.arange(len(each))) for each in map(np.array, rewards)]

        field = None
        if size:
            field = despot.Field(size, tuple(good_rocks(env, size, itertools.product(range(size), repeat=2), 0)))
            counts = [sum(good_rocks(env, size, field.rocks, seed).values()) for seed in range(OWN_EPISODES)]
            own = field.without_luck(own, counts)
        theirs = [
            despot.returns(arguments.despot, field, solver, seconds, episodes[place], arguments.folder)
            for (solver, seconds), episodes in PEERS.items()
        ]
        name = f"RockSample({size}, {size})" if size else "Tag"
        yield [name, f"{with_interval(own)}, in {1e3 * step_time:.1f} ms", *map(with_interval, theirs)]


def beside_pomdp_py(_: argparse.Namespace) -> Iterator[Row]:
    """Neither has a guess at values. The times are whole, with filtering and preparing."""
    yield ["Simulator", "`search`", "pomdp-py's POMCP", "Paired difference", "Time"]
    for simulator, simulations, episodes in python_simulators.CASES:
        env = psr_gym.make(simulator, max_steps=PYTHON_STEPS)

        def measured(make_policy: Any, env: Any = env, episodes: int = episodes) -> tuple[list[float], float]:
            began, policy = time.process_time(), make_policy()
            found = [psr_gym.evaluate(policy, env, 1, seed) for seed in range(episodes)]
            return [each["return"] for each in found], (time.process_time() - began) / sum(
                each["episode_steps"] for each in found
            )

        theirs, their_time = measured(lambda: python_simulators.Pomcp(simulator, simulations))
        ours, our_time = measured(lambda: psr_gym.search(simulator, time=PYTHON_SHARE * their_time))
        yield [
            type(simulator).__name__,
            f"{statistics.fmean(ours):.1f}, in {1e3 * our_time:.0f} ms",
            f"{statistics.fmean(theirs):.1f}, in {1e3 * their_time:.0f} ms",
            with_interval([own - other for own, other in zip(ours, theirs, strict=True)], 1),
            f"1/{their_time / our_time:.1f}",
        ]


PARTS = {"classic": classic, "despot": beside_despot, "pomdp-py": beside_pomdp_py}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--despot", type=Path, help="its folder examples/cpp_models, with tag and rock_sample built")
    parser.add_argument("--folder", type=Path, help="where DESPOT's runs are kept, and not made again")
    arguments = parser.parse_args()
    if arguments.part == "despot":
        if not (arguments.despot and arguments.folder):
            parser.error("`despot` needs --despot and --folder")
        arguments.folder.mkdir(parents=True, exist_ok=True)

    rows = PARTS[arguments.part](arguments)
    header = next(rows)
    print(f"| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
