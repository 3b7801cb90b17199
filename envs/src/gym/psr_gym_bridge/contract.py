"""Holding an environment to Gymnasium's interface, where a cast would hide a mistake."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from psr_gym_bridge.channel import ContractError, load

# So many observations show whether single precision loses their changes.
WATCHED_OBSERVATIONS = 100
# A value that spans fewer steps of single precision than this has lost most of what it said.
FEWEST_ROUNDING_STEPS = 16
# Below this size, a change that single precision cannot hold is more likely to be rounding than a signal.
LARGE_VALUE = 1e3


def reset_outcome(outcome: Any) -> tuple[Any, dict[str, Any]]:
    if not (isinstance(outcome, tuple) and len(outcome) == 2 and isinstance(outcome[1], dict)):
        raise ContractError(f"`reset` returned {outcome!r:.80}; return `observation, info`, with a dict as `info`")
    return outcome[0], outcome[1]


def step_outcome(outcome: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
    try:
        observation, reward, terminated, truncated, info = outcome
        is_whole = isinstance(info, dict)
    except (TypeError, ValueError):
        is_whole = False
    if not is_whole:
        expected = "return `observation, reward, terminated, truncated, info`, with a dict as `info`"
        raise ContractError(f"`step` returned {outcome!r:.80}; {expected}")
    if type(reward) is float and type(terminated) is bool and type(truncated) is bool:
        return observation, reward, terminated, truncated, info
    ends = (
        bool(scalar(terminated, "`terminated`", "True or False")),
        bool(scalar(truncated, "`truncated`", "True or False")),
    )
    return observation, scalar(reward, "the reward", "one number"), *ends, info


def scalar(value: Any, what: str, expected: str) -> float:
    """A number, also one that is alone in an array or a tensor."""
    try:
        if isinstance(value, (int, float)):
            return float(value)
        if not isinstance(value, str):
            return float(value.item() if hasattr(value, "item") else load("numpy").asarray(value).item())
    except (TypeError, ValueError, RuntimeError, OverflowError):
        pass
    raise ContractError(f"{what} is {value!r:.80}; return {expected} from `step`")


def box_checker(space: Any) -> Callable[[Any], Any]:
    """A function that gives a member of a Box as an array, and refuses one that a cast would change."""
    np = load("numpy")
    shape, dtype = space.shape, space.dtype
    sides = [side for side in shape if side != 1]

    def check(observation: Any) -> Any:
        try:
            array = np.asarray(observation)
        except ValueError:
            array = np.asarray(None)
        if array.dtype == dtype and array.shape == shape:
            return array
        expected = f"its space, {space}, expects {dtype} of shape {shape}"
        if array.dtype.kind not in "fiub":
            raise ContractError(f"an observation is {observation!r:.80}, and {expected}; return an array of numbers")
        if [side for side in array.shape if side != 1] != sides:
            fix = "move its axes with `numpy.moveaxis`" if sorted(array.shape) == sorted(shape) else "reshape it"
            raise ContractError(
                f"an observation has the shape {array.shape}, and {expected}; {fix}, or change the space"
            )
        if dtype == np.uint8 and not (is_byte := (array >= 0) & (array <= 255) & (array == np.round(array))).all():
            fix = "return whole numbers from 0 to 255, or declare a Box of float32"
            raise ContractError(f"an observation holds {array[~is_byte].flat[0]}, and {expected}; {fix}")
        return array

    return check


class PrecisionWatch:
    """Says once if real observations change only in digits that single precision does not keep."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self.note = note
        self.seen: list[Any] = []
        self.is_watching = True

    def add(self, values: Any) -> None:
        np = load("numpy")
        self.is_watching = values.dtype.itemsize > 4 or values.dtype.kind in "iu"
        self.seen.append(np.array(values, np.float64).ravel())
        if len(self.seen) < WATCHED_OBSERVATIONS:
            return
        sizes, spans = np.abs(self.seen).max(axis=0), np.ptp(self.seen, axis=0)
        is_lost = (
            (sizes > LARGE_VALUE) & (spans > 0) & (spans < FEWEST_ROUNDING_STEPS * np.finfo(np.float32).eps * sizes)
        )
        self.seen, self.is_watching = [], False
        if is_lost.any():
            at = int(is_lost.argmax())
            cause = f"value {at} of the observation is about {sizes[at]:.3g} and changes by only {spans[at]:.3g}"
            self.note(f"{cause}, which is lost in single precision; subtract its offset in the environment")
