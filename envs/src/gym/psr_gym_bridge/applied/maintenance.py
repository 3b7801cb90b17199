"""Acting in time, on something that decays unseen."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from .problem import Player, Problem, Rng, normalised, reals


class Wear(Problem):
    """A part wears at random, and its gauge is noisy. Yardstick: a Kalman filter and a threshold."""

    action_space = Discrete(2)
    observation_space = reals(1)
    steps = 200

    def begin(self, rng: Rng) -> Any:
        self.wear = 0.0
        return [rng.normal(0, 3)]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        self.wear = 0.0 if action else self.wear + rng.gamma(0.8, 0.5)
        failed = self.wear > 10
        self.wear *= not failed
        return [self.wear + rng.normal(0, 3) - 30 * failed], -5 * action - 30 * failed

    def yardstick(self, seen: Any) -> Player:
        mean = variance = 0.0
        while True:
            replace = mean > 7
            seen, _ = yield int(replace)
            mean, variance = (0.0, 0.0) if replace or seen[0] < -15 else (mean + 0.4, variance + 0.2)
            gain = variance / (variance + 9)
            mean += gain * (seen[0] - mean)
            variance *= 1 - gain


class Pump(Problem):
    """Four stages of wear, seen in vibration, temperature and flow. Yardstick: Bayes and a threshold."""

    action_space = Discrete(2)
    observation_space = reals(3)
    ageing = np.array([[0.94, 0.06, 0, 0], [0, 0.9, 0.1, 0], [0, 0, 0.85, 0.15], [0, 0, 0, 1]])
    means = np.array([[2, 60, 400], [2.6, 61, 400], [3.2, 64, 400], [5, 70, 400]])
    blur = np.array([0.7, 3, 50])

    def begin(self, rng: Rng) -> Any:
        self.stage = 0
        return rng.normal(self.means[0], self.blur)

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        profit = -20 - 40 * (self.stage == 3) if action else (10, 8, 2, -25)[self.stage]
        self.stage = 0 if action else self.stage + (rng.random() > self.ageing[self.stage, self.stage])
        return rng.normal(self.means[self.stage], self.blur), rng.normal(profit, 2)

    def yardstick(self, seen: Any) -> Player:
        belief = np.eye(4)[0]
        while True:
            service = belief[2:].sum() > 0.3
            seen, _ = yield int(service)
            belief = np.eye(4)[0] if service else belief @ self.ageing
            belief = normalised(belief * np.exp(-0.5 * (((seen - self.means) / self.blur) ** 2).sum(1)))


class Screening(Problem):
    """Wait, test or treat, for an illness that is silent until it is late. Yardstick: Bayes and two thresholds."""

    action_space = Discrete(3)
    # Nothing, a negative test, a positive one, or symptoms.
    observation_space = Discrete(4)
    progress = np.array([[0.96, 0.04, 0], [0, 0.9, 0.1], [0, 0, 1]])
    positive = np.array([0.1, 0.85, 1.0])

    def begin(self, rng: Rng) -> Any:
        self.stage = 0
        return 0

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        cost = (0, 0.7, 8 + 50 * (self.stage == 2))[action] + 5 * (self.stage == 2)
        self.stage = 0 if action == 2 else self.stage + (rng.random() > self.progress[self.stage, self.stage])
        result = 1 + (rng.random() < self.positive[self.stage])
        return 3 if self.stage == 2 else result * (action == 1), -cost

    def yardstick(self, seen: Any) -> Player:
        belief = np.eye(3)[0]
        while True:
            action = int(np.digitize(1 - belief[0], [0.075, 0.5]))
            seen, _ = yield action
            belief = np.eye(3)[0] if action == 2 else belief @ self.progress
            likelihood = (1, 1 - self.positive, self.positive, 1)[seen] * ((np.arange(3) == 2) == (seen == 3))
            belief = normalised(belief * likelihood)


class Alarm(Problem):
    """Watch three noisy gauges, and shut the line when one of them has shifted. Yardstick: Shiryaev's test."""

    action_space = Discrete(2)
    observation_space = reals(3)
    onset = 0.02
    shift = 1.2

    def begin(self, rng: Rng) -> Any:
        self.shifts = np.zeros(3)
        return rng.normal(self.shifts)

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        cost = 4 if action else int(self.shifts.any())
        if action:
            self.shifts = np.zeros(3)
        elif not self.shifts.any() and rng.random() < self.onset:
            self.shifts[rng.integers(3)] = self.shift
        return rng.normal(self.shifts), -cost

    def yardstick(self, seen: Any) -> Player:
        odds = np.zeros(3)
        while True:
            shuts = odds.sum() > 2
            seen, _ = yield int(shuts)
            ratios = np.exp(self.shift * (seen - self.shift / 2))
            odds = (not shuts) * (odds + self.onset / 3) / (1 - self.onset) * ratios
