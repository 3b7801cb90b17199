"""The speed of the Python package, beside Rust, Gymnasium and sb3-contrib."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np
import torch
from rows import REPEATS, Rows, compared, side_by_side
from sb3_contrib import RecurrentPPO

import psr_gym

COPIES = 256
POLICIES = [("cheese", "tpsr-em"), ("4x3", "tpsr")]


def seconds_each(work: Callable[[int], object], count: int) -> float:
    """`work` does its job so many times."""
    began = time.perf_counter()
    work(count)
    return (time.perf_counter() - began) / count


def vector_arena_rate() -> float:
    envs, actions = psr_gym.make_vec("arena", COPIES), np.random.default_rng(0).integers(6, size=(1000, COPIES))
    envs.reset(seed=0)

    def step(count: int) -> None:
        for batch in actions[:count]:
            envs.step(batch)

    return COPIES / seconds_each(step, len(actions))


def step_seconds(name: str) -> float:
    env = gymnasium.make(name)
    env.reset(seed=0)

    def step(count: int) -> None:
        for number in range(count):
            if any(env.step(number % 4)[2:4]):
                env.reset()

    return seconds_each(step, 50_000)


def acting_seconds(name: str, agent: str) -> tuple[float, float]:
    """Those of `act` and `observe`, and of `RecurrentPPO.predict` with its default network, along one episode."""
    env, policy = psr_gym.make(name), psr_gym.train(name, agent, quiet=True)
    policy.reset(env.reset(seed=0)[0])
    observations = []
    for _ in range(5000):
        observations.append(env.step(action := policy.act())[0])
        policy.observe(action, observations[-1])
    peer = RecurrentPPO("MlpLstmPolicy", env, device="cpu")

    def act(count: int) -> None:
        policy.reset()
        for observation in observations[:count]:
            policy.observe(policy.act(), observation)

    def predict(count: int) -> None:
        state: Any = None
        for observation in observations[:count]:
            state = peer.predict(np.array(observation), state, deterministic=True)[1]

    return seconds_each(act, len(observations)), seconds_each(predict, 500)


def rows(rust_arena_rate: Callable[[], float]) -> Rows:
    torch.set_num_threads(1)
    work = f"A million steps of {COPIES} arenas, with images"
    yield side_by_side(work, "Rust", lambda: 1e6 / vector_arena_rate(), lambda: 1e6 / rust_arena_rate())
    ours, theirs = (partial(step_seconds, name) for name in ("psr_gym/4x3-v0", "FrozenLake-v1"))
    yield side_by_side("One step of `4x3`", "FrozenLake", ours, theirs)
    for name, agent in POLICIES:
        times = [acting_seconds(name, agent) for _ in range(REPEATS)]
        yield compared(f"`act` and `observe`, `{agent}` on `{name}`", "`RecurrentPPO.predict`", times)
