"""A model that can only be sampled, and the facts that follow from one."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import gymnasium
import numpy as np

from psr_gym._errors import InputError, RunError
from psr_gym._options import whole_number

MOST_ACTIONS = 10_000


class Simulator(Protocol):
    """What `search`, `make`, `train` and `evaluate` take in place of tables. A state or an observation is any value.

    These are optional too:

    - `likelihood(action, state, observation)`: its chance or density in the next state. Real observations need it.
    - `rollout(state)`: a guess at the discounted return from a state.
    - `allowed_actions(state)`: True or False for each action.
    - `first_observation(state)`: what is seen of a first state.
    - `observations`: their number, their names or a Gymnasium space, for `make`. Otherwise some are drawn to find out.
    """

    @property
    def actions(self) -> int | Sequence[str]:
        """Their number, or their names. Methods get an action's index."""

    @property
    def discount(self) -> float:
        """The discount of the return, from 0 to 1."""

    def start(self, rng: np.random.Generator, /) -> Any:
        """Draws the first state."""

    def step(self, state: Any, action: int, rng: np.random.Generator, /) -> tuple[Any, Any, float, bool]:
        """Draws the next state, the observation, the reward, and whether the episode has ended."""


def is_simulator(value: Any) -> bool:
    """Whether it is meant to be one. `checked` says what it lacks."""
    is_environment = isinstance(value, gymnasium.Env) or (hasattr(value, "reset") and not hasattr(value, "start"))
    return hasattr(value, "step") and not is_environment


def names_of(given: Any, what: str, most: int) -> list[str]:
    """From a count, or names."""
    if isinstance(given, str) or not np.iterable(given):
        return [str(index) for index in range(whole_number(given, what, 1, most))]
    return [str(getattr(name, "name", name)) for name in given]


def checked(simulator: Any, discount: float | None) -> tuple[list[str], float]:
    """The names of its actions, and its discount unless another is given."""
    if isinstance(simulator, type):
        raise InputError(f"the simulator is a class; make one, as in `{simulator.__name__}()`")
    needed = ["actions", "start", "step", *["discount"] * (discount is None)]
    if lacking := [name for name in needed if not hasattr(simulator, name)]:
        raise InputError(f"the simulator has no `{lacking[0]}`; see `help(psr_gym.Simulator)` for what it needs")
    discount = simulator.discount if discount is None else discount
    if not (isinstance(discount, int | float | np.floating) and 0 <= discount <= 1):
        raise InputError(f"the discount is {discount!r}; expected a number from 0 to 1")
    return names_of(simulator.actions, "actions", MOST_ACTIONS), float(discount)


def call(simulator: Any, method: str, *arguments: Any) -> Any:
    try:
        return getattr(simulator, method)(*arguments)
    except Exception as error:
        raise RunError(f"the simulator's `{method}` raised {type(error).__name__}: {error}") from error


def checked_step(simulator: Any, state: Any, action: int, rng: np.random.Generator) -> tuple[Any, Any, float, bool]:
    outcome = call(simulator, "step", state, action, rng)
    try:
        following, observation, reward, has_ended = outcome
        reward, has_ended = float(reward), bool(has_ended)
    except (TypeError, ValueError):
        fix = "return the next state, an observation, a number and whether it has ended"
        raise RunError(f"the simulator's `step` gave {outcome!r:.80}; {fix}") from None
    if not np.isfinite(reward):
        raise RunError(f"the simulator gave a reward of {reward}; return finite numbers")
    return following, observation, reward, has_ended


def allowed_in(simulator: Any, state: Any, actions: int) -> Any:
    """The mask as an array, or None."""
    mask = call(simulator, "allowed_actions", state) if getattr(simulator, "allowed_actions", None) else None
    if mask is not None and np.shape(mask) != (actions,):
        fix = f"return True or False for each of the {actions} actions"
        raise RunError(f"the simulator's `allowed_actions` gave {mask!r:.80}; {fix}")
    return None if mask is None else np.array(mask, bool)


def random_observations(simulator: Any, actions: int, episode_steps: int) -> Iterator[Any]:
    """Those of endless episodes of random actions. They are the same every time."""
    rng = np.random.default_rng(0)
    while True:
        state = call(simulator, "start", rng)
        if getattr(simulator, "first_observation", None):
            yield call(simulator, "first_observation", state)
        for _ in range(episode_steps):
            mask = allowed_in(simulator, state, actions)
            action = rng.choice(np.flatnonzero(mask)) if mask is not None and mask.any() else rng.integers(actions)
            state, observation, _, has_ended = checked_step(simulator, state, int(action), rng)
            yield observation
            if has_ended:
                break
