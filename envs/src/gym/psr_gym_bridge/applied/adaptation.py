"""Matching what is offered to a level that is hidden, and that moves."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from .problem import Player, Problem, Rng, normalised


class Link(Problem):
    """Choose one of six bit rates for a radio link whose quality wanders. Yardstick: Bayes, greedily."""

    action_space = Discrete(6)
    observation_space = Discrete(2)
    rates = np.arange(1.0, 7.0)
    qualities = np.linspace(-3, 3, 61)
    persistence = 0.98
    jitter = (1 - persistence**2) ** 0.5

    def delivery(self, action: Any, quality: Any) -> Any:
        return 1 / (1 + np.exp(2.5 * (action - 2.5 - 2 * quality)))

    def begin(self, rng: Rng) -> Any:
        self.quality = rng.normal()
        return 0

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        arrived = rng.random() < self.delivery(action, self.quality)
        self.quality = rng.normal(self.persistence * self.quality, self.jitter)
        return arrived, arrived * self.rates[action]

    def yardstick(self, seen: Any) -> Player:
        grid = self.qualities
        moves = np.exp(-0.5 * ((grid - self.persistence * grid[:, None]) / self.jitter) ** 2)
        moves /= moves.sum(1, keepdims=True)
        chances = self.delivery(np.arange(6)[:, None], grid)
        belief = normalised(np.exp(-0.5 * grid**2))
        while True:
            rate = int((chances @ belief * self.rates).argmax())
            arrived, _ = yield rate
            belief = normalised(belief * (chances[rate] if arrived else 1 - chances[rate])) @ moves


class Tutor(Problem):
    """Set exercises in three topics, each of which builds on the last, then call the exam.

    Yardstick: knowledge tracing, to mastery.
    """

    action_space = Discrete(4)
    observation_space = Discrete(2)
    steps = 60
    exam = 3
    learning = 0.2
    # The chance of a right answer, before and after a topic is known.
    right = np.array([0.25, 0.85])

    def begin(self, rng: Rng) -> Any:
        self.known = int(rng.integers(4))
        return 0

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        if action == self.exam:
            return 0, (0, 2, 4, 12)[self.known], True
        self.known += action == self.known and rng.random() < self.learning
        return rng.random() < self.right[int(self.known > action)], -0.25

    def yardstick(self, seen: Any) -> Player:
        belief = np.full(4, 0.25)
        while belief[3] <= 0.93:
            topic = int(belief[:3].argmax())
            is_right, _ = yield topic
            belief[topic : topic + 2] += self.learning * belief[topic] * np.array([-1, 1])
            chance = self.right[(np.arange(4) > topic).astype(int)]
            belief = normalised(belief * (chance if is_right else 1 - chance))
        while True:
            yield self.exam
