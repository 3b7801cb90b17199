"""Real actions in systems that are not linear. Each yardstick is a particle filter and a rule with tuned gains."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from .problem import Player, Problem, Rng, normalised, reals

PARTICLES = 400


class Nonlinear(Problem):
    """A state is `[values]`. The methods take `[values, particles]` too."""

    blur: float
    gains: tuple[float, ...]

    def start(self, count: int, rng: Rng) -> Any:
        """So many first states: `[values, count]`"""
        raise NotImplementedError

    def following(self, state: Any, action: Any, rng: Rng) -> Any:
        raise NotImplementedError

    def measured(self, state: Any) -> Any:
        """What the sensors show, but for their noise."""
        raise NotImplementedError

    def reward(self, action: Any) -> float:
        raise NotImplementedError

    def rule(self, particles: Any) -> Any:
        raise NotImplementedError

    def begin(self, rng: Rng) -> Any:
        self.state = self.start(1, rng)[:, 0]
        return rng.normal(self.measured(self.state), self.blur)

    def move(self, action: Any, rng: Rng) -> tuple[Any, ...]:
        self.state = self.following(self.state, action, rng)
        return rng.normal(self.measured(self.state), self.blur), self.reward(action)

    def yardstick(self, seen: Any) -> Player:
        rng, space = np.random.default_rng(0), self.action_space
        assert isinstance(space, Box)
        particles = self.start(PARTICLES, rng)
        while True:
            squares = ((self.measured(particles) - seen[:, None]) ** 2).sum(0) / self.blur**2
            bounds = np.cumsum(normalised(np.exp((squares.min() - squares) / 2)))
            particles = particles[:, np.searchsorted(bounds[:-1], (np.arange(PARTICLES) + rng.random()) / PARTICLES)]
            action = np.clip(self.rule(particles), space.low, space.high)
            seen, _ = yield action
            particles = self.following(particles, action, rng)


class Tanks(Nonlinear):
    """Pump into a tank that drains into another, and hold that one's level at 4 against an unseen demand.

    The state is the two levels and the demand. Only the lower level is gauged.
    """

    action_space = Box(0, 2, (1,), np.float32)
    observation_space = reals(1)
    blur = 0.3
    gains = (0.95, 0.3, 0.9, 3.8)

    def start(self, count: int, rng: Rng) -> Any:
        return np.array([rng.uniform(1, 7, count), rng.uniform(2, 6, count), rng.normal(0, 0.15, count)])

    def following(self, state: Any, action: Any, rng: Rng) -> Any:
        upper, lower, demand = state
        flow = 0.4 * np.sqrt(upper)
        upper = np.clip(upper + action[0] - flow, 0, 10)
        lower = np.maximum(lower + flow - (0.4 + 0.5 * demand) * np.sqrt(lower), 0)
        return np.array([upper, lower, rng.normal(0.98 * demand, 0.03)])

    def measured(self, state: Any) -> Any:
        return state[1:2]

    def reward(self, action: Any) -> float:
        return -abs(self.state[1] - 4) - 0.3 * action[0] ** 2

    def rule(self, particles: Any) -> Any:
        upper, lower, demand = particles.mean(1)
        return [np.dot(self.gains, [0.8, 4 - upper, 4 - lower, demand])]


class Chemostat(Nonlinear):
    """Harvest microbes by flushing their vessel with food. Too much food inhibits them, and washes them out for good.

    The state is the microbes, the food and the unseen strength of the feed. Only the microbes are measured.
    """

    action_space = Box(0, 0.6, (1,), np.float32)
    observation_space = reals(1)
    blur = 0.15
    gains = (0.223, 0.068, 0.026, 0.172)

    def start(self, count: int, rng: Rng) -> Any:
        return np.array([rng.uniform(0.3, 2, count), rng.uniform(0, 2, count), rng.normal(4, 0.6, count)])

    def following(self, state: Any, action: Any, rng: Rng) -> Any:
        microbes, food, feed = state
        # Haldane's law of growth.
        eaten = np.minimum(microbes * food / (0.5 + food + 1.5 * food**2), food)
        microbes = (1 - action[0]) * (microbes + eaten) * rng.lognormal(0, 0.03, np.shape(microbes))
        food = (1 - action[0]) * (food - eaten) + action[0] * np.maximum(feed, 0)
        return np.array([microbes, food, rng.normal(4 + 0.95 * (feed - 4), 0.19)])

    def measured(self, state: Any) -> Any:
        return state[:1]

    def reward(self, action: Any) -> float:
        return action[0] / (1 - action[0]) * self.state[0]

    def rule(self, particles: Any) -> Any:
        microbes, food, feed = particles.mean(1)
        return [np.dot(self.gains, [1, microbes - 3, 4 - feed, 0.8 - food])]


class Boat(Nonlinear):
    """Steer to a buoy and stay by it, in a current, with a noisy fix and no compass. The action is throttle and rudder.

    The state is the place, the heading and the current.
    """

    action_space = Box(np.array([0, -1], np.float32), np.array([1, 1], np.float32))
    observation_space = reals(2)
    blur = 0.2
    gains = (1.9, 1.1, 0.12, 3.0)

    def start(self, count: int, rng: Rng) -> Any:
        return np.array(
            [*rng.normal(0, 2, (2, count)), rng.uniform(-np.pi, np.pi, count), *rng.normal(0, 0.08, (2, count))]
        )

    def following(self, state: Any, action: Any, rng: Rng) -> Any:
        place, current = state[:2], state[3:]
        heading = rng.normal(state[2] + 0.6 * action[1], 0.08)
        place = rng.normal(place + current + 0.5 * action[0] * np.array([np.cos(heading), np.sin(heading)]), 0.05)
        return np.array([*place, heading, *rng.normal(0.98 * current, 0.016)])

    def measured(self, state: Any) -> Any:
        return state[:2]

    def reward(self, action: Any) -> float:
        return -np.hypot(*self.state[:2]) - 0.2 * action[0] ** 2

    def rule(self, particles: Any) -> Any:
        steering, throttle, least_throttle, lead = self.gains
        course = -particles[:2] - lead * particles[3:]
        # Where the buoy will be, as a complex number whose real axis points ahead.
        bearing = ((course[0] + 1j * course[1]) * np.exp(-1j * particles[2])).mean()
        return [least_throttle + throttle * max(bearing.real, 0), steering * np.angle(bearing)]
