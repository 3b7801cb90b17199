"""Finding out which of a few choices is the right one."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from .problem import Player, Problem, Rng, normalised, reals


class Reversal(Problem):
    """One of three arms pays more often, and which one changes. Yardstick: Bayes, greedily.

    The reward is the only feedback.
    """

    action_space = Discrete(3)
    observation_space = Discrete(1)

    def begin(self, rng: Rng) -> Any:
        self.best = rng.integers(3)
        return 0

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        paid = rng.random() < (0.8 if action == self.best else 0.2)
        self.best = rng.integers(3) if rng.random() < 0.05 else self.best
        return 0, paid

    def yardstick(self, seen: Any) -> Player:
        belief = np.full(3, 1 / 3)
        while True:
            arm = int(belief.argmax())
            _, paid = yield arm
            chance = np.where(np.arange(3) == arm, 0.8, 0.2)
            belief = 0.95 * normalised(belief * (chance if paid else 1 - chance)) + 0.05 / 3


class Routing(Problem):
    """Send each job to one of four servers, which are slow in spells. Yardstick: Bayes, greedily.

    The delay, which is minus the reward, is the only feedback.
    """

    action_space = Discrete(4)
    observation_space = Discrete(1)
    delays = np.array([1.0, 5.0])
    switching = 0.04

    def begin(self, rng: Rng) -> Any:
        self.is_slow = rng.random(4) < 0.5
        return 0

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        delay = rng.gamma(2, self.delays[int(self.is_slow[action])] / 2)
        self.is_slow ^= rng.random(4) < self.switching
        return 0, -delay

    def yardstick(self, seen: Any) -> Player:
        slow = np.full(4, 0.5)
        while True:
            server = int(slow.argmin())
            _, reward = yield server
            likelihood = np.exp(2 * reward / self.delays) / self.delays**2
            slow[server] = normalised(likelihood * [1 - slow[server], slow[server]])[1]
            slow += self.switching * (1 - 2 * slow)


class Evidence(Problem):
    """Buy weak Gaussian samples, then name their sign. Yardstick: Wald's sequential test."""

    action_space = Discrete(3)
    observation_space = reals(1)

    def begin(self, rng: Rng) -> Any:
        self.sign = rng.choice([-1, 1])
        return [0]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        if action:
            return [0], 1 if 2 * action - 3 == self.sign else -1, True
        return [rng.normal(0.25 * self.sign)], -0.01

    def yardstick(self, seen: Any) -> Player:
        odds = 0.0
        while True:
            seen, _ = yield 0 if abs(odds) < 2.6 else 1 + int(odds > 0)
            odds += 0.5 * seen[0]


class Corridor(Problem):
    """A cue at the start says which way to turn, 150 steps later. Yardstick: perfect."""

    action_space = Discrete(2)
    observation_space = reals(3)
    steps = 151

    def begin(self, rng: Rng) -> Any:
        self.cue = rng.integers(2)
        self.time = 0
        return 0, 0, rng.normal()

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        self.time += 1
        if self.time > 150:
            return (0, 0, 0), 1 if action == self.cue else -1, True
        return ((2 * self.cue - 1) * (self.time == 3), self.time == 150, rng.normal()), 0

    def yardstick(self, seen: Any) -> Player:
        cue = 0
        while True:
            seen, _ = yield int(cue > 0)
            cue += seen[0]


class Channels(Problem):
    """Send on one of six channels, each good or bad in spells. Yardstick: the likeliest to be good, the optimum."""

    action_space = Discrete(6)
    observation_space = Discrete(2)

    def begin(self, rng: Rng) -> Any:
        self.good = rng.random(6) < 0.25
        return 0

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        sent = self.good[action]
        self.good = rng.random(6) < np.where(self.good, 0.85, 0.05)
        return sent, sent

    def yardstick(self, seen: Any) -> Player:
        belief = np.full(6, 0.25)
        while True:
            channel = int(belief.argmax())
            belief[channel], _ = yield channel
            belief = 0.05 + 0.8 * belief


class Rescue(Problem):
    """Search one of nine stretches of coast for a drifting boat, whose beacon is faint. Yardstick: Bayes, greedily."""

    action_space = Discrete(9)
    observation_space = reals(1)
    steps = 60
    places = np.arange(9)
    drift = 0.8 * np.eye(9) + 0.1 * (np.eye(9, k=1) + np.eye(9, k=-1)) + np.diag([0.1, *[0] * 7, 0.1])
    sighting = 0.4
    blur = 0.5

    def signal(self, distance: Any) -> Any:
        return np.exp(-abs(distance) / 3)

    def begin(self, rng: Rng) -> Any:
        self.boat = int(rng.integers(9))
        return [0]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        is_found = rng.random() < self.sighting * (action == self.boat)
        heard = rng.normal(self.signal(action - self.boat), self.blur)
        self.boat = int(np.searchsorted(self.drift[self.boat, :-1].cumsum(), rng.random(), "right"))
        return [heard], -1, is_found

    def yardstick(self, seen: Any) -> Player:
        belief = np.full(9, 1 / 9)
        while True:
            place = int(belief.argmax())
            seen, _ = yield place
            belief[place] *= 1 - self.sighting
            errors = (seen[0] - self.signal(place - self.places)) / self.blur
            belief = normalised(belief * np.exp(-0.5 * errors**2)) @ self.drift
