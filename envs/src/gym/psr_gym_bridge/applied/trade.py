"""Stock, prices, staff and positions, under a demand or a drift that is hidden."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from .problem import Player, Problem, Rng, normalised, poisson_likelihood, reals


class Inventory(Problem):
    """Orders arrive after three days, and unmet demand is lost unseen. Yardstick: a capped base stock."""

    action_space = Discrete(11)
    observation_space = reals(2)

    def begin(self, rng: Rng) -> Any:
        self.stock = 10
        self.coming = [5, 5, 5]
        return self.stock, 0

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        self.stock += self.coming.pop(0)
        self.coming.append(action)
        sold = min(self.stock, rng.poisson(5))
        self.stock -= sold
        return (self.stock, sold), 4 * sold - self.stock

    def yardstick(self, seen: Any) -> Player:
        coming = [5, 5, 5]
        while True:
            coming = [*coming[1:], int(np.clip(21 - seen[0] - sum(coming), 0, 5))]
            seen, _ = yield coming[-1]


class Staffing(Problem):
    """Open up to five counters, for customers who come in calm and busy spells. Yardstick: Bayes, and a linear rule."""

    action_space = Discrete(6)
    observation_space = reals(1)
    rates = np.array([1.0, 4.5])
    switching = 0.04
    longest_queue = 30

    def begin(self, rng: Rng) -> Any:
        self.is_busy = int(rng.integers(2))
        self.queue = 0
        return [0]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        self.is_busy ^= rng.random() < self.switching
        waiting = self.queue + rng.poisson(self.rates[self.is_busy])
        self.queue = int(np.clip(waiting - 2 * action, 0, self.longest_queue))
        return [self.queue], -1.5 * action - self.queue

    def yardstick(self, seen: Any) -> Player:
        belief = np.full(2, 0.5)
        while True:
            belief += self.switching * (belief[::-1] - belief)
            queue = seen[0]
            counters = int(np.clip(np.round((queue + belief @ self.rates) / 2), 0, 5))
            seen, _ = yield counters
            # An empty queue says only that so many arrived at most.
            most = int(seen[0] - queue) + 2 * counters
            arrivals = [most] if seen[0] else range(most + 1)
            chances = (poisson_likelihood(count, self.rates) / np.prod(np.arange(1.0, count + 1)) for count in arrivals)
            belief = normalised(belief * sum(chances))


class Pricing(Problem):
    """Set one of eight prices, while what buyers will pay changes unseen. Yardstick: Bayes, greedily."""

    action_space = Discrete(8)
    observation_space = reals(1)
    prices = np.arange(3.0, 11.0)
    # The mean sales at each price, in a cheap, a usual and a dear market.
    demand = 10 / (1 + np.exp(prices - np.array([[4.5], [7.5], [11.0]])))
    margins = prices - 2
    switching = 0.03

    def begin(self, rng: Rng) -> Any:
        self.market = rng.integers(3)
        return [0]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        sold = rng.poisson(self.demand[self.market, action])
        self.market = rng.integers(3) if rng.random() < self.switching else self.market
        return [sold], sold * self.margins[action]

    def yardstick(self, seen: Any) -> Player:
        belief = np.full(3, 1 / 3)
        while True:
            price = int((belief @ self.demand * self.margins).argmax())
            seen, _ = yield price
            belief = normalised(belief * poisson_likelihood(seen[0], self.demand[:, price]))
            belief += self.switching * (1 / 3 - belief)


class Trend(Problem):
    """Be short, flat or long in an asset whose drift wanders, at a fee. Yardstick: a Kalman filter and a band."""

    action_space = Discrete(3)
    observation_space = reals(1)
    persistence = 0.97
    drift_spread = 0.5
    jitter = drift_spread * (1 - persistence**2) ** 0.5

    def begin(self, rng: Rng) -> Any:
        self.drift = rng.normal(0, self.drift_spread)
        self.position = 0
        return [0]

    def move(self, action: int, rng: Rng) -> tuple[Any, ...]:
        fee = 0.2 * abs(action - 1 - self.position)
        self.position = action - 1
        gain = rng.normal(self.drift)
        self.drift = rng.normal(self.persistence * self.drift, self.jitter)
        return [gain], self.position * gain - fee

    def yardstick(self, seen: Any) -> Player:
        mean, variance, position = 0.0, self.drift_spread**2, 0
        while True:
            position = int(np.sign(mean)) if abs(mean) > 0.09 else position
            seen, _ = yield position + 1
            gain = variance / (variance + 1)
            mean = self.persistence * (mean + gain * (seen[0] - mean))
            variance = self.persistence**2 * (1 - gain) * variance + self.jitter**2
