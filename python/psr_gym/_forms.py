"""The forms of a policy's actions and observations in Python. In Rust they are indices, lists and flat arrays."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psr_gym._errors import InputError
from psr_gym_bridge import environment, native, problems, spaces
from psr_gym_bridge.channel import UnusableError

NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")
NAMES_SHOWN = 12


def number(name: str) -> int | float:
    return int(name) if name.lstrip("-").isdigit() else float(name)


def checked_array(value: Any, shape: tuple[int, ...], is_bytes: bool) -> NDArray[Any]:
    array = np.asarray(value)
    has_type = array.dtype == np.uint8 if is_bytes else array.dtype.kind in "fiub"
    has_shape = array.shape == shape or (array.shape == () and shape == (1,))
    if not (has_type and has_shape):
        expected = "uint8" if is_bytes else "numbers"
        raise InputError(
            f"the observation is {array.dtype} of shape {array.shape}; expected {expected} of shape {shape}"
        )
    return array if is_bytes else array.astype(np.float32, copy=False)


def by_column(row: Any, names: Sequence[str]) -> list[float]:
    """The values that have these `names`, from a dict or a frame's row. An empty cell gives NaN."""
    known = set(names)

    def value(name: str) -> float:
        column, is_level, level = (name, "", "") if name in row else name.partition("=")
        vector, is_item, at = column.removesuffix("]").rpartition("[")
        cell = row[vector][int(at)] if is_item and column not in row else row[column]
        if cell is None or (isinstance(cell, float) and math.isnan(cell)):
            return math.nan
        if is_level and f"{column}={cell}" not in known:
            raise InputError(f"the model has never seen `{cell}` in `{column}`; give None, or fit on data that has it")
        return float(str(cell) == level if is_level else cell)

    try:
        return [value(name) for name in names]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        expected = f"expected a value for each of {', '.join(names[:NAMES_SHOWN])}"
        raise InputError(f"the observation cannot be read by its columns ({error!r}); {expected}") from None


class Names:
    """Actions or symbols. Each is its name or its index; where all names are numbers, those replace the indices."""

    def __init__(self, names: Sequence[str], what: str, may_be_codes: bool) -> None:
        self.names, self.what = names, what
        self.are_codes = may_be_codes and all(NUMBER.fullmatch(name) for name in names)
        self.values: Sequence[Any] = [number(name) for name in names] if self.are_codes else range(len(names))
        self.indices: dict[Any, int] = {name: index for index, name in enumerate(names)}
        if self.are_codes:
            self.indices.update((value, index) for index, value in enumerate(self.values))

    def index(self, value: Any) -> Any:
        """What claims to be an index is passed on, and Rust checks it."""
        if not (self.are_codes or isinstance(value, str)):
            return value
        try:
            return self.indices[value.item() if isinstance(value, np.ndarray) and not value.shape else value]
        except (KeyError, TypeError):
            known = ", ".join(self.names[:NAMES_SHOWN]) + ", …" * (len(self.names) > NAMES_SHOWN)
            raise InputError(f"the {self.what} is {value!r}; expected one of {known}") from None


class Reals:
    """Real actions, as members of a space."""

    def __init__(self, space: Any, grid: Sequence[str]) -> None:
        self.form, self.grid = native.RealActions(space), grid

    def __reduce__(self) -> tuple[Any, ...]:
        return Reals, (self.form.space, self.grid)

    def member(self, action: int | list[float]) -> Any:
        values = map(float, self.grid[action].split("_")) if isinstance(action, int) else action
        return self.form.member(0, values)

    def values(self, action: Any) -> list[float]:
        try:
            return self.form.values(action).tolist()
        except ValueError as error:
            raise InputError(str(error)) from None


class FlatForm:
    """That of psr-gym's own environments, and of logs."""

    def __init__(self, problem: dict[str, Any], may_be_codes: bool, is_real: bool) -> None:
        """Unless it `is_real`, real actions are the indices of their grid."""
        self.problem = problem
        self.reals = Reals(problems.real_action_space(problem), problem["actions"]) if is_real else None
        ((kind, content),) = problem["observations"].items()
        self.actions = Names(problem["actions"], "action", may_be_codes)
        self.symbols = Names(content, "observation", may_be_codes) if kind == "discrete" else None
        self.shape, self.is_bytes = () if self.symbols else tuple(content), kind == "bytes"

    def action(self, chosen: Any) -> Any:
        return self.reals.member(chosen) if self.reals else self.actions.values[chosen]

    def native_action(self, action: Any) -> Any:
        return self.reals.values(action) if self.reals else self.actions.index(action)

    def observation(self, value: Any) -> Any:
        if self.symbols:
            return self.symbols.index(value)
        columns = self.problem.get("columns", {}).get("observation", [])
        if columns and hasattr(value, "keys") and any(isinstance(key, str) for key, _ in value.items()):
            value = np.reshape(by_column(value, columns), self.shape)
        return checked_array(value, self.shape, self.is_bytes)

    def first_observation(self, value: Any) -> Any:
        """None for what `problems.start` gives in place of an observation."""
        if self.symbols is None:
            array = self.observation(value)
            return None if not array.any() and np.signbit(array).all() else array
        if np.ndim(value) == 0 and "start" not in self.symbols.indices and value == "start":
            return None
        is_beyond = np.issubdtype(np.asarray(value).dtype, np.integer) and np.array_equal(value, self.start)
        return None if is_beyond else self.observation(value)

    @property
    def start(self) -> Any:
        return max(self.symbols.values) + 1 if self.symbols else None

    def allowed(self, mask: Any) -> list[bool]:
        array, shape = np.asarray(mask), (len(self.actions.names),)
        if array.shape != shape or array.dtype.kind not in "fiub":
            raise InputError(f"the mask is {array.dtype} of shape {array.shape}; expected flags of shape {shape}")
        return array.astype(bool).tolist()

    def is_batch(self, value: Any) -> bool:
        return np.ndim(value) > len(self.shape)


class GymnasiumForm:
    """That of any Gymnasium environment: members of its spaces, which the bridge encodes as it did in training."""

    def __init__(self, observation_space: Any, action_space: Any, learned: dict[str, Any]) -> None:
        try:
            space, self.encode = spaces.observations(
                observation_space, "discrete" not in learned["observations"], spaces.unheard
            )
            self.actions, described = offered_actions(action_space, learned)
        except UnusableError as error:
            raise InputError(str(error)) from None
        names, parts = described["actions"], described["action_parts"]
        self.problem = {**described, "observations": space, "discount": learned["discount"]}
        self.reals = Reals(action_space, names) if "real_actions" in described else None
        self.observation_space, (self.kind,) = observation_space, space
        self.leaves = [leaf for leaf in spaces.leaves(observation_space) if leaf.space.shape is not None]
        self.build, self.encode_mask = spaces.builder(action_space), environment.mask_encoder(self.actions, parts)
        self.flatten_action = spaces.flattener(spaces.leaves(action_space))
        self.indices = {self.key(self.action(index)): index for index in range(len(names))}

    def key(self, action: Any) -> tuple[float, ...]:
        return tuple(self.flatten_action(action).astype(np.float32).tolist())

    def action(self, chosen: Any) -> Any:
        return self.build(iter(self.actions[chosen] if isinstance(chosen, int) else chosen))

    def native_action(self, action: Any) -> Any:
        if self.reals:
            return self.reals.values(action)
        try:
            return self.indices[self.key(action)]
        except (LookupError, TypeError, ValueError):
            known = f"{len(self.actions)} actions from {self.action(0)!r} to {self.action(-1)!r}"
            raise InputError(f"the action is {action!r}; expected one of the {known}") from None

    def observation(self, value: Any) -> Any:
        try:
            for leaf in self.leaves:
                checked_array(leaf.pick(value), leaf.space.shape, self.kind == "bytes")
            encoded = self.encode(value)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError):
            raise InputError(f"the observation is {value!r}; expected a member of {self.observation_space}") from None
        if self.kind == "discrete":
            return int.from_bytes(encoded, "little")
        return np.frombuffer(encoded, np.uint8 if self.kind == "bytes" else np.float32)

    first_observation = observation

    def allowed(self, mask: Any) -> list[bool]:
        encoded = self.encode_mask(mask)
        if encoded == environment.UNUSABLE_MASK:
            raise InputError(f"the mask is {mask!r}; expected a flag for each of the {len(self.actions)} actions")
        return [bool(flag) for flag in encoded[1:]]

    def is_batch(self, value: Any) -> bool:
        try:
            return np.ndim(self.leaves[0].pick(value)) > len(self.leaves[0].space.shape)
        except (LookupError, TypeError):
            return False


def offered_actions(space: Any, problem: dict[str, Any]) -> tuple[list[tuple[Any, ...]], dict[str, Any]]:
    """What `spaces.offered_actions` gives. If `problem` was learned on a grid, its actions' names spell that out."""
    parts, learned = [leaf.space for leaf in spaces.leaves(space)], problem["actions"]
    if not any(spaces.is_box(part) for part in parts) or ("real_actions" in problem and spaces.is_real(space)):
        return spaces.offered_actions(space, [], spaces.unheard)
    words, size = [name.split("_") for name in learned], sum(int(np.prod(part.shape)) for part in parts)
    if not all(len(each) == size and all(map(NUMBER.fullmatch, each)) for each in words):
        raise InputError(
            f"the model's actions, such as `{learned[0]}`, are not members of {space}; fit one on its data"
        )
    actions = [tuple(map(number, each)) for each in words]
    return actions, {"actions": [spaces.label(values) for values in actions], "action_parts": []}
