"""Models as NumPy arrays, for A actions, K symbols and n states or dimensions."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psr_gym import _native, _tables
from psr_gym._errors import InputError, warn
from psr_gym._tables import Array

USUAL_DISCOUNT = 0.95


@dataclass(frozen=True, eq=False)
class Pomdp:
    """The tables of a POMDP, which `solve`, `make` and `train` take. `dataclasses.replace` gives a variant."""

    state_names: list[str]
    start: Array
    """`[n]`: the chance of each first state."""
    transitions: Array
    """`[A, n, n]`: for an action and a state, the chance of each next state."""
    observations: Array
    """`[A, n, K]`: for an action and the state that it led to, the chance of each symbol."""
    rewards: Array
    """`[A, n]`: the expected reward."""
    discount: float = field(default=USUAL_DISCOUNT, kw_only=True)
    action_names: list[str] | None = field(default=None, kw_only=True)
    observation_names: list[str] | None = field(default=None, kw_only=True)

    @staticmethod
    def from_arrays(
        transitions: Any,
        observations: Any,
        rewards: Any,
        start: Any = None,
        discount: float = USUAL_DISCOUNT,
        *,
        state_names: Sequence[Any] | None = None,
        action_names: Sequence[Any] | None = None,
        observation_names: Sequence[Any] | None = None,
    ) -> "Pomdp":
        """Checks and copies arrays that have the shapes of the fields.

        `transitions` and `observations` may be lists of SciPy's sparse matrices, one for each action, and then stay so.
        One `[n, K]` matrix of `observations` serves all actions. `start` is uniform unless it is given, and may be a
        dict by name. Names are the numbers from 0 unless they are given.
        """
        names: dict[str, Any] = {
            "state_names": state_names,
            "action_names": action_names,
            "observation_names": observation_names,
        }
        given = Pomdp(
            start=start, transitions=transitions, observations=observations, rewards=rewards, discount=discount, **names
        )
        model = given._in_full_form()
        model._built()
        return model

    def _in_full_form(self) -> "Pomdp":
        """A copy with every name, and arrays of the right shapes. Its fields may have changed since it was made."""
        transitions = _tables.matrices(self.transitions, "transitions")
        meaning = "actions, states, next states"
        actions, _, states = _tables.require_shape(transitions, "transitions", [None] * 3, meaning)
        _tables.require_shape(transitions, "transitions", [None, states, states], meaning)
        observations = _tables.matrices(self.observations, "observations")
        if getattr(observations, "ndim", None) == 2:
            observations = _tables.matrices([observations] * actions, "observations")
        meaning = "actions, next states, observations"
        *_, symbols = _tables.require_shape(observations, "observations", [actions, states, None], meaning)
        rewards = _tables.numbers(self.rewards, "rewards")
        _tables.require_shape(rewards, "rewards", [actions, states], "actions, states")

        names = _tables.names_of(self.state_names, "state_names", states)
        return Pomdp(
            names,
            np.full(states, 1 / states) if self.start is None else _tables.by_state(self.start, "start", names),
            transitions,
            observations,
            rewards,
            discount=self.discount,
            action_names=_tables.names_of(self.action_names, "action_names", actions),
            observation_names=_tables.names_of(self.observation_names, "observation_names", symbols),
        )

    def _built(self) -> _native.Tables:
        """The tables of one that is in full form. Their numbers are checked here."""
        states, actions = self.state_names, self.action_names or []
        start = _tables.rows_of(self.start[np.newaxis])
        if fault := _tables.fault_in(start):
            raise InputError(f"`start` {fault[1]}")
        for action, state in np.argwhere(~np.isfinite(self.rewards)):
            place = f"`rewards[{action}][{state}]`, for action `{actions[action]}` and state `{states[state]}`"
            raise InputError(f"{place}, is {self.rewards[action, state]}; give a finite number")
        if not isinstance(self.discount, int | float | np.number):
            raise InputError(f"`discount` is {self.discount!r}; expected a number from 0 to 1")
        return _native.Tables(
            [states, actions, self.observation_names or []],
            float(self.discount),
            start,
            _tables.distributions(self.transitions, "transitions", actions, states),
            _tables.distributions(self.observations, "observations", actions, states),
            self.rewards.tolist(),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a .pomdp or .pomdpx file, which every command takes."""
        warn(self._in_full_form()._built().save(os.fspath(path)))

    @cached_property
    def operators(self) -> Array:
        """`[A, K, n, n]`: `belief @ operators[action, symbol]` is the next belief, times the symbol's chance."""
        tables = (self.transitions, self.observations)
        dense = [[_tables.numbers(matrix, "table") for matrix in table] for table in tables]
        return np.einsum("ast,atk->akst", *dense)

    @property
    def normalizer(self) -> Array:
        """`[n]`: ones, so that code for a `Tpsr` works here too."""
        return np.ones_like(self.start)


@dataclass(frozen=True, eq=False)
class Hmm(Pomdp):
    """A learned POMDP. If it has a symbol beyond those of `symbols`, that one means that the episode ended."""

    symbols: NDArray[np.int64] | None = None
    """The symbol of each discrete observation."""


@dataclass(frozen=True, eq=False)
class Tpsr:
    """A transformed predictive state representation."""

    start: Array
    """`[n]`: the first state, b₁."""
    normalizer: Array
    """`[n]`: b∞. Its product with a state is 1, and with `state @ operators[action, symbol]` the symbol's chance."""
    operators: Array
    """`[A, K, n, n]`: `state @ operators[action, symbol]` is the next state, times the symbol's chance."""
    rewards: Array
    """`[A, n]`: its product with a state is each action's expected reward."""
    symbols: NDArray[np.int64] | None = None
    """The symbol of each discrete observation."""
