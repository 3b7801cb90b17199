"""A simulator's observations as the members of a Gymnasium space, and back."""

import copy
from itertools import islice
from typing import Any

import numpy as np
from gymnasium import spaces

from psr_gym._errors import RunError
from psr_gym._simulators import names_of, random_observations

# The observations that are drawn to find the space, and the length of their episodes.
DRAWN = 5_000
EPISODE_STEPS = 100
MOST_SYMBOLS = 1_000_000
# A vector of whole numbers is one of symbols if none reaches this, and otherwise one of counts.
MOST_LEVELS = 16


def numbers_of(drawn: list[Any]) -> Any:
    """One array of them all, if they are numbers of one shape."""
    try:
        array = np.array(drawn)
    except ValueError:
        return None
    return array if array.dtype.kind in "biuf" else None


def name_of(observation: Any) -> str:
    return str(getattr(observation, "name", observation))


class ObservationForm:
    def __init__(self, simulator: Any, actions: int) -> None:
        drawn = [copy.deepcopy(each) for each in islice(random_observations(simulator, actions, EPISODE_STEPS), DRAWN)]
        numbers, declared = numbers_of(drawn), getattr(simulator, "observations", None)
        if numbers is not None and not np.isfinite(numbers).all():
            raise RunError("the simulator gave an observation of NaN or infinity; return finite numbers")
        self.example = drawn[0]
        self.has_fractions = numbers is not None and bool((numbers.astype(float) % 1).any())
        # Without a first observation, Gymnasium gets one last symbol, or zeros.
        self.has_start = not getattr(simulator, "first_observation", None)
        # The observation of each symbol, if they are not numbers.
        self.symbols: dict[str, Any] = {}
        self.names: list[str] | None = None

        is_whole = numbers is not None and numbers.dtype.kind != "f"
        are_codes = is_whole and numbers.min() >= 0
        self.space: spaces.Space[Any]
        if isinstance(declared, spaces.Space):
            self.space, self.has_start = declared, False
        elif numbers is None or (declared is not None and not (are_codes and numbers.ndim == 1)):
            found = declared if np.iterable(declared) else sorted(drawn, key=name_of)
            self.symbols = {name_of(observation): observation for observation in found}
            self.space = self._named(list(self.symbols))
        elif are_codes and numbers.ndim == 1:
            count = int(numbers.max()) + 1
            self.space = self._named(names_of(count if declared is None else declared, "observations", MOST_SYMBOLS))
        elif are_codes and numbers.max() < MOST_LEVELS:
            self.space = spaces.MultiDiscrete(np.full(numbers.shape[1:], int(numbers.max()) + 1))
        else:
            self.space = spaces.Box(-np.inf, np.inf, numbers.shape[1:] or (1,), np.float64)
        self.indices = {name: index for index, name in enumerate(self.symbols)}
        self.is_whole = is_whole

    def _named(self, names: list[str]) -> spaces.Space[Any]:
        self.names = names + ["start"] * self.has_start
        return spaces.Discrete(len(self.names))

    def start(self) -> Any:
        """What stands for no observation."""
        if self.names:
            return len(self.names) - 1
        return np.zeros(self.space.shape, self.space.dtype)[()] if self.space.shape is not None else self.space.sample()

    def member(self, observation: Any) -> Any:
        """The simulator's observation as a member of the space."""
        if self.names:
            index = self.indices.get(name_of(observation), -1) if self.symbols else observation
            if isinstance(index, int | np.integer | np.bool_) and 0 <= index < len(self.names) - self.has_start:
                return int(index)
        else:
            is_array = bool(self.space.shape) and np.size(observation) == np.prod(self.space.shape or 1)
            found = np.array(observation, self.space.dtype).reshape(self.space.shape or ()) if is_array else observation
            if self.space.contains(found):
                return found
        fix = "give the simulator `observations`: their number, their names or a Gymnasium space"
        raise RunError(f"the simulator's observation {observation!r:.80} is not in {self.space}; {fix}")

    def own(self, observation: Any) -> Any:
        """An observation as the simulator has it, whether it comes so or as a member of the space."""
        is_index = isinstance(observation, int | np.integer) and 0 <= observation < len(self.symbols)
        if is_index and not isinstance(self.symbols.get(name_of(observation)), int | np.integer):
            return list(self.symbols.values())[observation]
        if not isinstance(observation, np.ndarray) or self.symbols:
            return observation
        array = observation.astype(int) if self.is_whole and not (observation % 1).any() else observation
        if isinstance(self.example, np.ndarray):
            return array
        if np.ndim(self.example) == 0 and array.size == 1:
            return array.item()
        if hasattr(self.example, "_make"):
            return self.example._make(array.tolist())
        return tuple(array.tolist()) if isinstance(self.example, tuple) else array.tolist()
