"""The spaces that a Python agent has: psr-gym's flat ones, or with `native_spaces` the environment's own.

Each form has a `space`, and turns psr-gym's encoding into its members, or those into it.
"""

from __future__ import annotations

import operator
from typing import Any

import gymnasium
import numpy as np

from psr_gym_bridge import problems, spaces
from psr_gym_bridge.channel import UnusableError
from psr_gym_bridge.structure import rebuild_space


class FlatObservations:
    def __init__(self, problem: dict[str, Any], has_start: bool) -> None:
        self.space = problems.observation_space(problem["observations"], has_start)

    def member(self, encoded: bytes) -> Any:
        if not encoded:
            return problems.start(self.space)
        if not self.space.shape:
            return int.from_bytes(encoded, "little")
        return np.frombuffer(encoded, self.space.dtype).reshape(self.space.shape).copy()


class OwnObservations:
    def __init__(self, problem: dict[str, Any], space: Any) -> None:
        self.flat, self.names = FlatObservations(problem, False), problem["observations"].get("discrete")
        self.space, self.build = space, spaces.builder(space)

    def member(self, encoded: bytes) -> Any:
        flat = self.flat.member(encoded)
        if spaces.is_box(self.space):
            return flat.astype(self.space.dtype, copy=False).reshape(self.space.shape)
        return self.build(map(int, self.names[flat].split("_")) if self.names else iter(flat))


class Indices:
    def __init__(self, problem: dict[str, Any]) -> None:
        self.count = len(problem["actions"])
        self.space: Any = gymnasium.spaces.Discrete(self.count)

    def member(self, index: int, values: Any) -> Any:
        return index

    def encoded(self, action: Any) -> tuple[int, bytes]:
        """The index, and the values of a real action."""
        try:
            if 0 <= (index := operator.index(action)) < self.count:
                return index, b""
        except TypeError:
            pass
        raise ValueError(f"the action is {action!r}; expected a whole number from 0 to {self.count - 1}")


class OwnActions:
    """The members of a space of several discrete parts, or of one that does not count from 0."""

    def __init__(self, space: Any) -> None:
        self.space, self.build, self.flatten = space, spaces.builder(space), spaces.flattener(spaces.leaves(space))
        self.actions = spaces.actions(space, [], spaces.unheard)[0]
        self.indices = {values: index for index, values in enumerate(self.actions)}

    def member(self, index: int, values: Any) -> Any:
        return self.build(iter(self.actions[index]))

    def encoded(self, action: Any) -> tuple[int, bytes]:
        try:
            return self.indices[tuple(self.flatten(action).tolist())], b""
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"the action is {action!r}; expected a member of {self.space}") from None


class RealActions:
    def __init__(self, space: Any) -> None:
        self.space, self.build, self.leaves = space, spaces.builder(space), spaces.leaves(space)
        self.components = sum(leaf.space.low.size for leaf in self.leaves)

    def member(self, index: int, values: Any) -> Any:
        return self.build(iter(values))

    def values(self, action: Any) -> Any:
        """Its components, as finite numbers of single precision. They may be beyond the bounds."""
        try:
            parts = [(np.asarray(leaf.pick(action)), leaf.space.shape) for leaf in self.leaves]
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"the action is {action!r}; expected a member of {self.space}") from None
        for part, shape in parts:
            if part.dtype.kind not in "fiu" or not (part.shape == shape or (part.shape == () and shape == (1,))):
                raise ValueError(f"the action is {action!r}; expected numbers of shape {shape}")
        with np.errstate(over="ignore"):
            values = np.concatenate([part.ravel() for part, _ in parts]).astype("<f4")
        if not np.isfinite(values).all():
            raise ValueError(f"the action is {action!r}; expected finite numbers")
        return values

    def encoded(self, action: Any) -> tuple[int, bytes]:
        return 0, self.values(action).tobytes()


def own_space(problem: dict[str, Any], side: str) -> Any:
    """The Gymnasium space of the "observations" or the "actions", if the problem has one that can be rebuilt."""
    described = problem.get("structure", {}).get(side)
    space = described and rebuild_space(described)
    is_known = space is not None and all(
        spaces.is_box(leaf.space) or spaces.is_discrete(leaf.space) for leaf in spaces.leaves(space)
    )
    return space if is_known else None


def observation_form(problem: dict[str, Any], has_start: bool, is_native: bool) -> FlatObservations | OwnObservations:
    """They stay flat where an option such as `flicker` has made another space of them."""
    space, flat = own_space(problem, "observations") if is_native else None, problem["observations"]
    if space is not None and spaces.observations(space, "discrete" not in flat, spaces.unheard)[0] == flat:
        return OwnObservations(problem, space)
    return FlatObservations(problem, has_start)


def action_form(problem: dict[str, Any], is_native: bool, takes_real: bool) -> Indices | OwnActions | RealActions:
    """Those on a grid stay indices, so that every agent obeys it."""
    space = own_space(problem, "actions") if is_native else None
    if "real_actions" in problem and takes_real:
        return RealActions(problems.real_action_space(problem) if space is None else space)
    if "real_actions" in problem and len(problem["actions"]) == 1:
        fix = "give the agent `native_spaces = True`, or set `action_grid`"
        raise UnusableError(f"the real actions have too many components for a grid; {fix}")
    is_discrete = space is not None and all(spaces.is_discrete(leaf.space) for leaf in spaces.leaves(space))
    if is_discrete and len((own := OwnActions(space)).actions) == len(problem["actions"]):
        return own
    return Indices(problem)
