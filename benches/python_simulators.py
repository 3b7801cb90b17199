"""Simulators in plain Python, and pomdp-py's POMCP as a policy in any of them."""

from __future__ import annotations

import math
import random
from typing import Any

import numpy as np
import pomdp_py

Outcome = tuple[Any, Any, float, bool]

DEPTH = 20
PARTICLES = 500


class Fleet:
    """Six machines wear out, each with a noisy alarm, and one can be repaired at a time."""

    machines = 6
    actions, discount, exploration = machines + 1, 0.95, 20.0
    output, alarm = (2.0, 1.6, 0.8, -1.0), (0.1, 0.3, 0.6, 0.9)

    def start(self, rng: Any) -> Any:
        return (0,) * self.machines

    def step(self, wear: Any, action: int, rng: Any) -> Outcome:
        reward = sum(-3 - 2 * level if at == action else self.output[level] for at, level in enumerate(wear))
        wear = tuple(0 if at == action else min(level + (rng.random() < 0.08), 3) for at, level in enumerate(wear))
        return wear, tuple(rng.random() < self.alarm[level] for level in wear), reward, False

    def likelihood(self, action: int, wear: Any, alarms: Any) -> float:
        return math.prod(self.alarm[level] if rang else 1 - self.alarm[level] for level, rang in zip(wear, alarms))


class LargeFleet(Fleet):
    machines = 10
    actions = machines + 1


class Rocks:
    """RockSample(5, 5), in which blunders are not allowed."""

    size, rocks = 5, ((2, 4), (0, 4), (3, 3), (2, 2), (4, 1))
    actions, discount, exploration = 5 + len(rocks), 0.95, 10.0
    moves = ((0, 1), (0, -1), (1, 0), (-1, 0))

    def start(self, rng: Any) -> Any:
        return (0, 2), tuple(rng.random() < 0.5 for _ in self.rocks)

    def allowed_actions(self, state: Any) -> list[bool]:
        x, y = state[0]
        return [y < self.size - 1, y > 0, True, x > 0, state[0] in self.rocks, *[True] * len(self.rocks)]

    def step(self, state: Any, action: int, rng: Any) -> Outcome:
        place, good = state
        if action < 4:
            place = place[0] + self.moves[action][0], place[1] + self.moves[action][1]
            return (place, good), 0, 10.0 * (place[0] == self.size), place[0] == self.size
        if action == 4:
            rock = self.rocks.index(place)
            return (place, (*good[:rock], False, *good[rock + 1 :])), 0, 10.0 if good[rock] else -10.0, False
        return state, 1 + (rng.random() < self.likelihood(action, state, 2)), 0.0, False

    def likelihood(self, action: int, state: Any, seen: int) -> float:
        if action < 5:
            return 1.0
        accuracy = (1 + 2 ** (-math.dist(state[0], self.rocks[action - 5]) / 20)) / 2
        return accuracy if (seen == 2) == state[1][action - 5] else 1 - accuracy


# Each with POMCP's simulations a step, and the episodes.
CASES: list[tuple[Any, int, int]] = [(Rocks(), 1_000, 30), (Fleet(), 500, 10), (LargeFleet(), 500, 10)]


class Boxed:
    """pomdp-py takes only its own classes."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __deepcopy__(self, _: Any) -> Boxed:
        return self

    def __hash__(self) -> int:
        return hash(self.value)

    def __eq__(self, other: Any) -> bool:
        return bool(self.value == other.value)


State, Action, Observation = (
    type(base.__name__, (Boxed, base), {}) for base in (pomdp_py.State, pomdp_py.Action, pomdp_py.Observation)
)


class Model(pomdp_py.BlackboxModel):  # type: ignore[misc]
    """After its end an episode stays in the state None, since pomdp-py knows of no ends."""

    def __init__(self, simulator: Any, rng: np.random.Generator) -> None:
        self.simulator, self.rng = simulator, rng

    def sample(self, state: Any, action: Any) -> tuple[Any, Any, float, int]:
        if state.value is None:
            return state, Observation(None), 0.0, DEPTH
        following, seen, reward, has_ended = self.simulator.step(state.value, action.value, self.rng)
        return State(None if has_ended else following), Observation(seen), reward, 1


class RandomActions(pomdp_py.RolloutPolicy):  # type: ignore[misc]
    def __init__(self, simulator: Any) -> None:
        self.all = [Action(action) for action in range(simulator.actions)]
        self.allowed = getattr(simulator, "allowed_actions", None)

    def get_all_actions(self, state: Any = None, history: Any = None) -> list[Any]:
        if not (self.allowed and state and state.value):
            return self.all
        return [action for action, is_allowed in zip(self.all, self.allowed(state.value)) if is_allowed]

    def rollout(self, state: Any, history: Any = None) -> Any:
        return random.choice(self.get_all_actions(state))


class Pomcp:
    """Its own filter runs out of particles where observations are many, so it is given one that uses the likelihood."""

    def __init__(self, simulator: Any, simulations: int) -> None:
        random.seed(0)
        self.simulator, self.simulations = simulator, simulations
        self.rng = np.random.default_rng(0)
        self.reset(None)

    def reset(self, _: Any) -> None:
        self.states = [self.simulator.start(self.rng) for _ in range(PARTICLES)]

    def act(self) -> int:
        actions, belief = RandomActions(self.simulator), pomdp_py.Particles(list(map(State, self.states)))
        planner = pomdp_py.POMCP(
            max_depth=DEPTH,
            discount_factor=self.simulator.discount,
            num_sims=self.simulations,
            planning_time=-1,
            exploration_const=self.simulator.exploration,
            rollout_policy=actions,
        )
        return planner.plan(pomdp_py.Agent(belief, actions, blackbox_model=Model(self.simulator, self.rng))).value

    def observe(self, action: int, seen: Any) -> None:
        moved = [self.simulator.step(state, action, self.rng)[0] for state in self.states]
        weights = [self.simulator.likelihood(action, state, seen) for state in moved]
        self.states = random.choices(moved, weights if any(weights) else None, k=PARTICLES)
