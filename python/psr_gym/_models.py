"""Models as NumPy arrays, for A actions, K symbols and n states or dimensions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Pomdp:
    """The tables of a POMDP."""

    state_names: list[str]
    start: Array
    """`[n]`: the chance of each first state."""
    transitions: Array
    """`[A, n, n]`: for an action and a state, the chance of each next state."""
    observations: Array
    """`[A, n, K]`: for an action and the state that it led to, the chance of each symbol."""
    rewards: Array
    """`[A, n]`: the expected reward."""

    @cached_property
    def operators(self) -> Array:
        """`[A, K, n, n]`: `belief @ operators[action, symbol]` is the next belief, times the symbol's chance."""
        return np.einsum("ast,atk->akst", self.transitions, self.observations)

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
