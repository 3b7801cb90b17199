"""Holding a level that is seen through noise, or timing the use of a store."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from .problem import Player, Problem, Rng, normalised, poisson_likelihood, reals


class Dose(Problem):
    """Keep a drug's level at 5, in a patient whose clearance is unknown. Yardstick: Bayes, and aiming there."""

    action_space = Discrete(7)
    observation_space = reals(1)
    steps = 40
    target = 5
    # The share of the drug that is left after a step.
    retentions = np.linspace(0.5, 0.9, 21)
    strength = 0.5
    blur = 1.0

    def begin(self, rng: Rng) -> Any:
        self.retention = rng.choice(self.retentions)
        self.level = 0.0
        return [0]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        self.level = self.retention * self.level + self.strength * action
        return [rng.normal(self.level, self.blur)], -abs(self.level - self.target)

    def yardstick(self, seen: Any) -> Player:
        belief = normalised(np.ones_like(self.retentions))
        levels = np.zeros_like(self.retentions)
        while True:
            outcomes = self.retentions * levels + self.strength * np.arange(7)[:, None]
            dose = int((abs(outcomes - self.target) @ belief).argmin())
            seen, _ = yield dose
            levels = outcomes[dose]
            belief = normalised(belief * np.exp(-0.5 * ((seen[0] - levels) / self.blur) ** 2))


class Fishery(Problem):
    """Send up to seven boats after a stock that is surveyed roughly. Yardstick: a Kalman filter and an escapement."""

    action_space = Discrete(8)
    observation_space = reals(1)
    growth = 0.3
    jitter = 0.15
    blur = 0.4
    share_per_boat = 0.06

    def grown(self, stock: float) -> float:
        return stock * np.exp(self.growth * (1 - stock))

    def begin(self, rng: Rng) -> Any:
        self.stock = rng.uniform(0.1, 1)
        return [self.stock * rng.lognormal(0, self.blur)]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        caught = self.share_per_boat * action * self.stock
        self.stock = self.grown(self.stock - caught) * rng.lognormal(0, self.jitter)
        return [self.stock * rng.lognormal(0, self.blur)], 100 * caught - 1.5 * action

    def yardstick(self, seen: Any) -> Player:
        # The mean and variance of the stock's logarithm.
        mean, variance = -0.7, 0.4
        while True:
            gain = variance / (variance + self.blur**2)
            stock = np.exp(mean + gain * (np.log(seen[0]) - mean))
            boats = int(np.clip(np.round((1 - 0.57 / stock) / self.share_per_boat), 0, 7))
            seen, _ = yield boats
            left = stock * (1 - self.share_per_boat * boats)
            mean = np.log(self.grown(left))
            variance = (1 - self.growth * left) ** 2 * (1 - gain) * variance + self.jitter**2


class Battery(Problem):
    """Sell, hold or buy a unit of charge, at a noisy price with a daily cycle and no clock.

    Yardstick: Bayes on the hour, and dynamic programming as if that were known.
    """

    action_space = Discrete(3)
    observation_space = reals(2)
    steps = 96
    capacity = 5
    usual_prices = 10 + 4 * np.sin(2 * np.pi * np.arange(24) / 24)
    blur = 2.0
    wear = 0.5

    def begin(self, rng: Rng) -> Any:
        self.hour = rng.integers(24)
        self.charge = 0
        self.price = rng.normal(self.usual_prices[self.hour], self.blur)
        return self.price, self.charge

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        bought = min(max(action - 1, -self.charge), self.capacity - self.charge)
        profit = -bought * self.price - self.wear * abs(bought)
        self.charge += bought
        self.hour = (self.hour + 1) % 24
        self.price = rng.normal(self.usual_prices[self.hour], self.blur)
        return (self.price, self.charge), profit

    def worth_of_charge(self) -> Any:
        """What each charge is worth before the price of an hour is seen, for an endless future: [hours, charges]."""
        noise = self.blur * np.array([-1.65, -0.8, -0.25, 0.25, 0.8, 1.65])
        worth = np.zeros((24, self.capacity + 1))
        for hour in np.arange(24 * 4)[::-1] % 24:
            later = np.pad(worth[(hour + 1) % 24], 1, constant_values=-np.inf)
            prices = self.usual_prices[hour] + noise[:, None]
            traded = np.maximum(later[:-2] + prices, later[2:] - prices) - self.wear
            worth[hour] = np.maximum(traded, later[1:-1]).mean(0)
        return worth

    def yardstick(self, seen: Any) -> Player:
        worth = self.worth_of_charge()
        belief = np.full(24, 1 / 24)
        while True:
            price, charge = seen[0], int(seen[1])
            belief = np.roll(normalised(belief * np.exp(-0.5 * ((price - self.usual_prices) / self.blur) ** 2)), 1)
            later = np.pad(belief @ worth, 1, constant_values=-np.inf)[charge : charge + 3]
            seen, _ = yield int((later + [price - self.wear, 0, -price - self.wear]).argmax())


class Irrigation(Problem):
    """Water a field that dries in unseen hot spells, by a noisy probe. Yardstick: a Kalman filter, and topping up."""

    action_space = Discrete(5)
    observation_space = reals(1)
    losses = np.array([0.5, 2.5])
    switching = 0.05
    blur = 1.5

    def begin(self, rng: Rng) -> Any:
        self.is_hot = int(rng.integers(2))
        self.moisture = rng.uniform(5, 15)
        return [rng.normal(self.moisture, self.blur)]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        self.is_hot ^= rng.random() < self.switching
        self.moisture = min(max(self.moisture + action - rng.normal(self.losses[self.is_hot], 0.3), 0), 20)
        growth = np.exp(-0.5 * ((self.moisture - 10) / 2.5) ** 2)
        return [rng.normal(self.moisture, self.blur)], growth - 0.05 * action

    def yardstick(self, seen: Any) -> Player:
        # The moisture, and the loss above its mean.
        dynamics = np.array([[1, -1], [0, 1 - 2 * self.switching]])
        mean, covariance = np.array([10.0, 0]), np.diag([8.0, 1])
        while True:
            gain = covariance[0] / (covariance[0, 0] + self.blur**2)
            mean = dynamics @ (mean + gain * (seen[0] - mean[0])) - [self.losses.mean(), 0]
            covariance = dynamics @ (covariance - np.outer(gain, covariance[0])) @ dynamics.T + np.diag([0.09, 0.19])
            water = int(np.clip(np.round(10 - mean[0]), 0, 4))
            seen, _ = yield water
            mean[0] += water


class Pests(Problem):
    """Spray at one of four strengths, knowing only a trap's count. Yardstick: a particle filter and a threshold."""

    action_space = Discrete(4)
    observation_space = reals(1)
    survival = np.array([1.0, 0.6, 0.3, 0.1])
    costs = np.array([0.0, 3.0, 4.0, 5.5])
    catch = 2.0
    threshold = 0.6

    def grown(self, pests: Any, action: int, rng: Rng) -> Any:
        left = pests * self.survival[action] + 0.02
        return left * np.exp(rng.normal(0.2 * (1 - left / 10), 0.2))

    def begin(self, rng: Rng) -> Any:
        self.pests = rng.lognormal(-1)
        return [0]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        self.pests = self.grown(self.pests, action, rng)
        return [rng.poisson(self.catch * self.pests)], -self.pests - self.costs[action]

    def yardstick(self, seen: Any) -> Player:
        rng = np.random.default_rng(0)
        particles = rng.lognormal(-1, size=200)
        while True:
            strength = 3 * int(particles.mean() > self.threshold)
            seen, _ = yield strength
            particles = self.grown(particles, strength, rng)
            weights = normalised(poisson_likelihood(float(seen[0]), self.catch * particles))
            particles = rng.choice(particles, len(particles), p=weights)


class Heating(Problem):
    """Heat a floor at one of five powers. The room follows it slowly, in weather that is not shown.

    Yardstick: an estimate of the floor's heat, and a linear rule.
    """

    action_space = Discrete(5)
    observation_space = reals(1)
    gains = (3.0, 1.2, 0.33)

    def begin(self, rng: Rng) -> Any:
        self.room, self.weather = rng.normal(0, 2, 2)
        self.floor = 0.0
        return [rng.normal(self.room, 0.3)]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        self.floor += 0.15 * (3 * (action - 2) - self.floor)
        self.room += 0.15 * (self.floor + self.weather - self.room)
        self.weather = rng.normal(0.98 * self.weather, 0.4)
        return [rng.normal(self.room, 0.3)], -abs(self.room) - 0.05 * action

    def yardstick(self, seen: Any) -> Player:
        room, floor, weather = seen[0], 0.0, 0.0
        while True:
            power = int(np.clip(np.round(2 - np.dot(self.gains, [room, floor + weather, weather])), 0, 4))
            seen, _ = yield power
            floor += 0.15 * (3 * (power - 2) - floor)
            room += 0.15 * (floor + weather - room)
            surprise = seen[0] - room
            room, weather = room + 0.4 * surprise, 0.98 * weather + surprise
