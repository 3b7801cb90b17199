"""What the applied problems share, and the scale of their scores."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

Rng = np.random.Generator
# A policy for one episode. It yields an action, and is sent the observation and the reward.
Player = Generator[Any, tuple[Any, float], None]
# So many real actions are tried as the repeated one, from the low bounds to the high ones.
CONSTANT_LEVELS = 9


def reals(count: int) -> Box:
    return Box(-np.inf, np.inf, (count,), np.float32)


def normalised(weights: Any) -> Any:
    return weights / weights.sum()


def poisson_likelihood(count: float, rates: Any) -> Any:
    """The chance of `count` at each of `rates`, up to a factor."""
    return rates**count * np.exp(-rates)


class Problem(gymnasium.Env[Any, Any]):
    steps = 100

    def begin(self, rng: Rng) -> Any:
        """Gives the first observation."""
        raise NotImplementedError

    def move(self, action: Any, rng: Rng) -> tuple[Any, ...]:
        """Gives the observation and the reward, and then True if the episode ends."""
        raise NotImplementedError

    def yardstick(self, seen: Any) -> Player:
        raise NotImplementedError

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return self.shown(self.begin(self.np_random)), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        space = self.action_space
        taken = np.clip(action, space.low, space.high).astype(float) if isinstance(space, Box) else int(action)
        observation, reward, *ended = self.move(taken, self.np_random)
        return self.shown(observation), float(reward), any(ended), False, {}

    def shown(self, observation: Any) -> Any:
        return np.array(observation, np.float32) if isinstance(self.observation_space, Box) else int(observation)


def play(env: Problem, policy: Callable[[Any], Player], episodes: int) -> float:
    """The mean total reward of `policy`, which starts a player from the first observation."""
    total = 0.0
    for episode in range(episodes):
        player = policy(env.reset(seed=episode)[0])
        action = next(player)
        for _ in range(env.steps):
            seen, reward, has_ended, *_ = env.step(action)
            total += reward
            if has_ended:
                break
            action = player.send((seen, reward))
    return total / episodes


def score_range(env: Problem, episodes: int) -> tuple[float, float]:
    """The total rewards that score 0 and 1: the better of random actions and one repeated action, and the yardstick."""
    actions: Any = env.action_space
    actions.seed(0)

    def blind(repeated: Any) -> Callable[[Any], Player]:
        def policy(_: Any) -> Player:
            while True:
                yield actions.sample() if repeated is None else repeated

        return policy

    constants = (
        np.linspace(actions.low, actions.high, CONSTANT_LEVELS) if isinstance(actions, Box) else range(actions.n)
    )
    best = max(map(blind, [None, *constants]), key=lambda policy: play(env, policy, episodes // 10))
    return play(env, best, episodes), play(env, env.yardstick, episodes)
