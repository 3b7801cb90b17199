"""Real-valued actions: beside Stable-Baselines3's SAC and RecurrentPPO, and as their components grow in number."""

from __future__ import annotations

import os
import statistics
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from program import ROOT, as_toml, output, seconds, suite
from rows import REPEATS, Rows, digits, duration, spread

PENDULUM: dict[str, Any] = {"id": "gym:Pendulum-v1"}
SPRING: dict[str, Any] = {"id": "gym:applied/Spring-v0"}
MASKED_PENDULUM: dict[str, Any] = {**PENDULUM, "mask": [2]}
EVALUATION_EPISODES = 100

# Each problem's name and entry, and the frames that SAC sees.
SAC_PROBLEMS = [
    ("`Pendulum-v1`", PENDULUM, 1),
    ("`Pendulum-v1` with no velocity", MASKED_PENDULUM, 4),
    ("`Spring`", SPRING, 8),
]
SAC_STEPS = 20_000
# `psr-q` is given these budgets in turn, until it is level.
BUDGETS = [10_000, 20_000, 40_000, 80_000]

PPO_PROBLEMS = [("`Spring`", SPRING), ("`Pendulum-v1` with no velocity", MASKED_PENDULUM)]
PPO_STEPS = 100_000

COMPONENTS = (2, 20)
COMPONENT_STEPS = 30_000


@dataclass
class Trained:
    """For each seed, the seconds of training without the environment's, and the total reward."""

    times: list[float]
    rewards: list[float]

    def __str__(self) -> str:
        low, mean, high = (f"{summary(self.rewards):.1f}" for summary in (min, statistics.mean, max))
        return f"{duration(statistics.mean(self.times))}, {mean} ({low} to {high})"

    def speed_beside(self, other: Trained) -> str:
        return f"{digits(sum(other.times) / sum(self.times))}×"


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def train(env: dict[str, Any], agent: dict[str, Any], steps: int) -> Trained:
    """Every agent is evaluated on the same episodes."""
    python = {"python": sys.executable}
    config = f"seeds = {REPEATS}\ntrain_steps = {steps}\neval_episodes = {EVALUATION_EPISODES}\n"
    config += f"[[env]]\n{as_toml(env | python)}"
    config += f"[[agent]]\n{as_toml(agent | python if agent['id'].startswith('py:') else agent)}"
    with one_core():
        rows = suite(config).rows
    return Trained([seconds([row], "fit", "plan") for row in rows], [float(row["total_reward"]) for row in rows])


def install_adapter() -> None:
    output(ROOT / "scripts/install-wheel.sh", sys.executable)


def beside_sac() -> Rows:
    install_adapter()
    for name, env, frames in SAC_PROBLEMS:
        # The rate that RL Baselines3 Zoo has tuned for the pendulum.
        theirs = train(env, {"id": "py:psr_gym.sb3:SAC", "frames": frames, "learning_rate": 1e-3}, SAC_STEPS)
        for steps in BUDGETS:
            ours = train(env, {"id": "psr-q"}, steps)
            is_level = sum(ours.rewards) >= sum(theirs.rewards)
            if is_level:
                break
        ratio = ours.speed_beside(theirs) if is_level else "not level"
        yield f"`psr-q` on {name}, {steps:,} steps", str(ours), f"SAC {theirs}", ratio


def beside_recurrent_ppo() -> Rows:
    install_adapter()
    for name, env in PPO_PROBLEMS:
        ours, theirs = (train(env, {"id": agent}, PPO_STEPS) for agent in ("ppo-gru", "py:psr_gym.sb3:RecurrentPPO"))
        yield f"`ppo-gru` on {name}", str(ours), f"`RecurrentPPO` {theirs}", ours.speed_beside(theirs)


def components() -> Rows:
    """Each room adds a component, a thermometer and two hidden values."""
    for agent in ("psr-q", "ppo-gru"):
        few, many = (
            train({"id": "gym:applied/Rooms-v0", "kwargs.count": count}, {"id": agent}, COMPONENT_STEPS).times
            for count in COMPONENTS
        )
        ratios = [more / fewer for fewer, more in zip(few, many, strict=True)]
        work = f"`{agent}` on `Rooms`, {COMPONENTS[1]} components"
        beside = f"{COMPONENTS[0]} components: {duration(statistics.median(few))}"
        yield work, duration(statistics.median(many)), beside, f"{spread(ratios)} the time"
