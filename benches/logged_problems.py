"""Problems with a simulator, policies that write logs of them, and the true values of any policy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count, islice
from typing import Any

import gymnasium
import numpy as np
import tomllib
from numpy.typing import NDArray
from program import ROOT

import psr_gym
from psr_gym_bridge.applied import PROBLEMS
from psr_gym_bridge.applied.problem import CONSTANT_LEVELS, Player

CLASSIC, APPLIED = (
    tomllib.loads((ROOT / f"configs/{name}.toml").read_text())["env"] for name in ("classic", "applied")
)
# Random actions seldom reach the rewards of these. No rule or constant of the assessment was chosen on those held out.
HARD = ["hallway", "heavenhell"]
HELD_OUT = ["hallway2", "rocksample", "tag"]
NAMES: list[str] = [env["id"] for env in CLASSIC] + [env["name"] for env in APPLIED] + HARD + HELD_OUT
# The poor policy has no memory, and learns from so few steps.
POOR_STEPS = 3_000
# Memory matters where such a policy, with so many steps, falls short by this share of the scale.
REACTIVE_STEPS = 30_000
MEMORY_SHARE = 0.1
# A noisy policy takes a random action this often, or adds noise of this share of a real action's range.
NOISE = 0.2
REAL_NOISE = 0.1
SCALE_EPISODES = 300
# The episodes of logs have seeds from here on, and those that measure values have seeds from 0.
FIRST_LOG_SEED = 1_000_000

# It starts a player from the first observation.
Rule = Callable[[Any], Player]
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Behaviour:
    """A rule, and how often a random action takes its place."""

    rule: str
    noise: float


BEHAVIOURS = {
    "random": Behaviour("poor", 1.0),
    "noisy good": Behaviour("good", NOISE),
    "strict good": Behaviour("good", 0.0),
    "noisy poor": Behaviour("poor", NOISE),
    "strict poor": Behaviour("poor", 0.0),
}


def as_rule(policy: psr_gym.Policy) -> Rule:
    """A symbol that the policy never saw is a missing one."""
    names = policy.observation_names
    known = {int(name) for name in names} if names and all(map(str.isdigit, names)) else None

    def shown(seen: Any) -> Any:
        return seen if known is None or seen in known else None

    def play(seen: Any) -> Player:
        policy.reset(shown(seen))
        while True:
            seen, reward = yield (action := policy.act())
            policy.observe(action, shown(seen), reward)

    return play


class Problem:
    def __init__(self, name: str) -> None:
        self.name = name
        entry = next((env for env in APPLIED if env["name"] == name), None)
        self.is_classic = entry is None
        self.observes_reward = bool(entry and entry.get("observe_reward"))
        self.env: Any = psr_gym.make(name) if self.is_classic else {each.__name__: each for each in PROBLEMS}[name]()
        self.steps: int = getattr(self.env, "max_steps" if self.is_classic else "steps")
        self.is_real = isinstance(self.env.action_space, gymnasium.spaces.Box)
        self.rewards_of = cache(self._rewards_of)
        self.scale = cache(self._scale)

    @cached_property
    def good(self) -> Rule:
        return as_rule(psr_gym.solve(self.env, jobs=1).for_env(self.env)) if self.is_classic else self.env.yardstick

    @cached_property
    def poor(self) -> Rule:
        return self.memoryless(POOR_STEPS)

    @cached_property
    def reactive(self) -> Rule:
        return self.memoryless(REACTIVE_STEPS)

    def memoryless(self, steps: int) -> Rule:
        source = self.env if self.is_classic else gymnasium.wrappers.TimeLimit(self.env, self.steps)
        return as_rule(psr_gym.train(source, "memoryless", steps, quiet=True).for_env(self.env))

    def episode(self, rule: Rule, noise: float, seed: int) -> Iterator[dict[str, Any]]:
        """The rows of a log. A rule is not told when a random action takes the place of its own."""
        rng = np.random.default_rng([seed, 1])
        seen = self.env.reset(seed=seed)[0]
        player = rule(seen)
        wanted = next(player)
        for _ in range(self.steps):
            action, propensity = self.disturbed(wanted, noise, rng)
            following, reward, terminated, *_ = self.env.step(action)
            yield {"observation": seen, "action": action, "reward": reward, "terminated": terminated, **propensity}
            if terminated:
                return
            seen, wanted = following, player.send((following, reward))

    def disturbed(self, wanted: Any, noise: float, rng: np.random.Generator) -> tuple[Any, dict[str, float]]:
        space = self.env.action_space
        if self.is_real:
            added = (noise > 0) * REAL_NOISE * (space.high - space.low) * rng.normal(size=space.shape)
            values = (
                rng.uniform(space.low, space.high) if noise == 1 else np.clip(wanted + added, space.low, space.high)
            )
            return values.astype(np.float32), {}
        action = int(rng.integers(space.n) if noise and rng.random() < noise else wanted)
        return action, {"propensity": noise / space.n + (1 - noise) * (action == wanted)}

    def log(self, behaviour: Behaviour, steps: int, seed: int) -> dict[str, NDArray[Any]]:
        """Its columns. Each row's observation came before its action."""
        rule, first = getattr(self, behaviour.rule), FIRST_LOG_SEED * (seed + 1)
        rows = ({"episode": at, **row} for at in count() for row in self.episode(rule, behaviour.noise, first + at))
        kept = list(islice(rows, steps))
        return {column: np.array([row[column] for row in kept]) for column in kept[0]}

    def rewards(self, rule: Rule, seeds: range, noise: float = 0.0) -> Floats:
        """`[episodes, steps]`"""
        rewards = np.zeros((len(seeds), self.steps))
        for of_episode, seed in zip(rewards, seeds, strict=True):
            earned = [row["reward"] for row in self.episode(rule, noise, seed)]
            of_episode[: len(earned)] = earned
        return rewards

    def _rewards_of(self, behaviour: Behaviour, seeds: range) -> Floats:
        return self.rewards(getattr(self, behaviour.rule), seeds, behaviour.noise)

    def needs_memory(self, discount: float) -> bool:
        """Whether the good policy is well ahead of one that has no memory, but plenty of data."""
        good, memoryless = (
            returns(self.rewards_of(Behaviour(rule, 0.0), range(SCALE_EPISODES)), discount).mean()
            for rule in ("good", "reactive")
        )
        return bool(good - memoryless > MEMORY_SHARE * self.scale(discount))

    def _scale(self, discount: float) -> float:
        """How far the good policy is from the better of random actions and one repeated action."""
        space = self.env.action_space

        def repeating(action: Any) -> Rule:
            def play(_: Any) -> Player:
                while True:
                    yield action

            return play

        def value(rule: Rule, episodes: int, noise: float = 0.0) -> float:
            return float(returns(self.rewards(rule, range(episodes), noise), discount).mean())

        constants = np.linspace(space.low, space.high, CONSTANT_LEVELS) if self.is_real else range(space.n)
        best = max(map(repeating, constants), key=lambda rule: value(rule, SCALE_EPISODES // 10))
        floor = max(value(best, SCALE_EPISODES), value(best, SCALE_EPISODES, noise=1.0))
        return abs(value(self.good, SCALE_EPISODES) - floor)


def returns(rewards: Floats, discount: float) -> Floats:
    return rewards @ discount ** np.arange(rewards.shape[1])
