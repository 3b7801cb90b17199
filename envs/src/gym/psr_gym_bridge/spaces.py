"""Gymnasium's spaces as psr-gym's: named or real actions, and observations that are symbols, reals or bytes."""

from __future__ import annotations

import itertools
import math
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from psr_gym_bridge import contract
from psr_gym_bridge.channel import ContractError, UnusableError, load

MOST_SYMBOLS = 4096
MOST_SYMBOLS_OF_ONE_PART = 1_000_000
MOST_ACTIONS = 10_000
MOST_NAMED_VALUES = 1000
# By default, a component of whole numbers takes every value if it has at most this many.
MOST_DEFAULT_STEPS = 11
# A bound of this size or more stands for no bound.
UNBOUNDED = 1e30

# What hears how the environment has been adapted.
Note = Callable[[str], None]


class Leaf(NamedTuple):
    """A space that is not a Tuple or Dict, and the keys that lead to it."""

    space: Any
    keys: tuple[Any, ...]

    def pick(self, member: Any) -> Any:
        for key in self.keys:
            member = member[key]
        return member


def unheard(note: str) -> None:
    """For spaces that have been adapted before, and of which that has been said."""


def kinds() -> Any:
    return load("gymnasium").spaces


def leaves(space: Any, keys: tuple[Any, ...] = ()) -> list[Leaf]:
    if isinstance(space, kinds().Dict):
        return [leaf for key, part in space.spaces.items() for leaf in leaves(part, (*keys, key))]
    if isinstance(space, kinds().Tuple):
        return [leaf for key, part in enumerate(space.spaces) for leaf in leaves(part, (*keys, key))]
    return [Leaf(space, keys)]


def is_discrete(space: Any) -> bool:
    return isinstance(space, (kinds().Discrete, kinds().MultiDiscrete, kinds().MultiBinary))


def is_box(space: Any) -> bool:
    return isinstance(space, kinds().Box)


def ranges(space: Any) -> list[range]:
    """The values of each component of a discrete space."""
    if isinstance(space, kinds().Discrete):
        return [range(int(space.start), int(space.start) + int(space.n))]
    if isinstance(space, kinds().MultiDiscrete):
        return [range(int(start), int(start) + int(n)) for start, n in zip(space.start.flat, space.nvec.flat)]
    return [range(2)] * math.prod(space.shape)


def part_sizes(space: Any) -> list[int]:
    """The number of values of each discrete component, if there are several."""
    sizes = [len(values) for leaf in leaves(space) if is_discrete(leaf.space) for values in ranges(leaf.space)]
    return sizes if len(sizes) > 1 else []


def value_names(space: Any) -> list[str]:
    """What the keys of a Dict call each value of an observation, if those are few."""
    parts = [leaf for leaf in leaves(space) if is_box(leaf.space) or is_discrete(leaf.space)]
    sizes = [math.prod(part.space.shape) for part in parts]
    if not isinstance(space, kinds().Dict) or sum(sizes) > MOST_NAMED_VALUES:
        return []
    keys = (".".join(map(str, part.keys)) for part in parts)
    return [key if size == 1 else f"{key}[{at}]" for key, size in zip(keys, sizes) for at in range(size)]


def label(values: Sequence[Any]) -> str:
    """The values joined by `_`, each in the shortest form that reads back as it is."""
    return "_".join(str(value + 0).removesuffix(".0") for value in values)


def flattener(parts: list[Leaf]) -> Callable[[Any], Any]:
    """A function that gives the numbers of these parts of a member, end to end."""
    np = load("numpy")
    if len(parts) == 1 and not parts[0].keys:
        return lambda member: np.asarray(member).ravel()
    checks = [contract.box_checker(part.space) if is_box(part.space) else np.asarray for part in parts]
    return lambda member: np.concatenate([check(part.pick(member)).ravel() for part, check in zip(parts, checks)])


def real_encoder(flat: Callable[[Any], Any], note: Note) -> Callable[[Any], bytes]:
    watch = contract.PrecisionWatch(note)

    def encode(observation: Any) -> bytes:
        values = flat(observation)
        if watch.is_watching:
            watch.add(values)
        return values.astype("<f4", copy=False).tobytes()

    return encode


def observations(space: Any, components_apart: bool, note: Note) -> tuple[dict[str, Any], Callable[[Any], bytes]]:
    """The space as psr-gym names it, and the encoding of its members."""
    np = load("numpy")
    if is_box(space):
        shape, check = list(space.shape) or [1], contract.box_checker(space)
        if space.dtype == np.uint8:
            return {"bytes": shape}, lambda observation: check(observation).astype("u1", copy=False).tobytes()
        return {"real": shape}, real_encoder(check, note)

    parts = []
    for leaf in leaves(space):
        if is_box(leaf.space) or is_discrete(leaf.space):
            parts.append(leaf)
        else:
            name, kind = ".".join(map(str, leaf.keys)), type(leaf.space).__name__
            note(f"the part `{name}` of the observation is a {kind}, which cannot be encoded, so it is left out")
    if not parts:
        raise UnusableError(f"observations in {space} are not supported; wrap them into Discrete, Box, Tuple or Dict")
    flat = flattener(parts)

    if all(is_discrete(part.space) for part in parts):
        components = [values for part in parts for values in ranges(part.space)]
        limit = MOST_SYMBOLS_OF_ONE_PART if len(components) == 1 else 0 if components_apart else MOST_SYMBOLS
        if math.prod(map(len, components)) <= limit:
            index = {values: struct.pack("<I", at) for at, values in enumerate(itertools.product(*components))}

            integer = (int, np.integer)

            def symbol(observation: Any) -> bytes:
                values = (observation,) if isinstance(observation, integer) else tuple(flat(observation).tolist())
                if values not in index:
                    raise ContractError(f"observation {observation!r} is outside {space}; return a member of it")
                return index[values]

            return {"discrete": [label(values) for values in index]}, symbol
    size = sum(math.prod(part.space.shape) for part in parts)
    return {"real": [size]}, real_encoder(flat, note)


def is_real(space: Any) -> bool:
    """Whether all its parts are Boxes of floats."""
    return all(is_box(leaf.space) and leaf.space.dtype.kind == "f" for leaf in leaves(space))


def real_bounds(space: Any) -> list[list[float]]:
    """The bounds of each component of a real space. They are rounded inwards, to single precision."""
    np = load("numpy")
    low, high = (
        np.concatenate([getattr(leaf.space, end).ravel() for leaf in leaves(space)]) for end in ("low", "high")
    )
    if not all(abs(bound) < UNBOUNDED for bound in (*low.tolist(), *high.tolist())):
        fix = "give the Box finite bounds, or set `action_grid`, such as [-1.0, 0.0, 1.0]"
        raise UnusableError(f"the actions are continuous and unbounded; {fix}")
    single_low, single_high = low.astype(np.float32), high.astype(np.float32)
    inner_low = np.where(single_low < low, np.nextafter(single_low, single_high), single_low)
    inner_high = np.where(single_high > high, np.nextafter(single_high, inner_low), single_high)
    return np.stack([inner_low, inner_high], 1).tolist()


def real_grid(space: Any, bounds: list[list[float]]) -> list[list[float]]:
    """The grid of a real space: each component's bounds and their middle, or if those are too many the middle alone."""
    ends = [pair for leaf in leaves(space) for pair in zip(leaf.space.low.flat, leaf.space.high.flat)]
    has_grid = 3 ** sum(low < high for low, high in bounds) <= MOST_ACTIONS
    levels = [default_grid(low, high) for low, high in ends]
    return [values if has_grid and low < high else values[1:2] for values, (low, high) in zip(levels, bounds)]


def offered_actions(space: Any, grid: list[Any], note: Note) -> tuple[list[tuple[Any, ...]], dict[str, Any]]:
    """Each named action, and the keys of a problem that describe them all."""
    bounds = real_bounds(space) if is_real(space) and leaves(space) and not grid else None
    if bounds is None and not grid and any(is_box(leaf.space) and is_real(leaf.space) for leaf in leaves(space)):
        note("the actions mix discrete and real parts, so every agent uses a grid for the real ones")
    named, parts = actions(space, real_grid(space, bounds) if bounds else grid, note)
    real = {"real_actions": {"bounds": bounds}} if bounds else {}
    return named, {"actions": [label(values) for values in named], "action_parts": parts, **real}


def actions(space: Any, grid: list[Any], note: Note) -> tuple[list[tuple[Any, ...]], list[int]]:
    """Each action, as the value of every component, and each component's number of values if there are several.

    `grid` is one list of values, or one for each continuous component.
    """
    parts = [leaf.space for leaf in leaves(space)]
    if not all(is_box(part) or is_discrete(part) for part in parts):
        raise UnusableError(f"actions in {space} are not supported; wrap them into a Discrete space")
    bounds = [pair for part in parts if is_box(part) for pair in zip(part.low.flat, part.high.flat)]
    grids = iter(component_grids(bounds, grid, note))
    components: list[Sequence[Any]] = []
    for part in parts:
        components += itertools.islice(grids, part.low.size) if is_box(part) else ranges(part)
    if math.prod(map(len, components)) > MOST_ACTIONS:
        raise UnusableError(f"{space} gives more than {MOST_ACTIONS} actions; use a smaller space or `action_grid`")
    sizes = [len(values) for values in components]
    return list(itertools.product(*components)), sizes if len(sizes) > 1 else []


def component_grids(bounds: list[tuple[Any, Any]], grid: list[Any], note: Note) -> list[list[Any]]:
    """The values of each continuous component: within its bounds, and of its type."""
    if not bounds:
        return []
    if not grid:
        wanted = [default_grid(low, high) for low, high in bounds]
    elif not isinstance(grid[0], list):
        wanted = [grid] * len(bounds)
    elif len(grid) == len(bounds):
        wanted = grid
    else:
        raise UnusableError(f"`action_grid` has {len(grid)} lists; give one for each of the {len(bounds)} components")

    def fitting(values: list[float], low: Any, high: Any) -> list[float]:
        return [value for value in values if low <= value <= high]

    kept = [fitting(values, *pair) for values, pair in zip(wanted, bounds)]
    is_shared = bool(grid) and not isinstance(grid[0], list)
    used = {value for values in kept for value in values}
    if not all(kept) or (used != set(grid) if is_shared else kept != wanted):
        shown = ", ".join(f"{low:g} to {high:g}" for low, high in bounds)
        raise UnusableError(f"`action_grid` has values outside the actions' bounds; keep them within {shown}")
    typed = [list(dict.fromkeys(type(low)(value) for value in values)) for values, (low, _) in zip(kept, bounds)]
    if not grid or any(len(sent) < len(asked) or not is_close(sent, asked) for sent, asked in zip(typed, wanted)):
        shown = ", ".join(f"[{', '.join(label([value]) for value in values)}]" for values in typed)
        note(f"to fit its bounds and type, the continuous action takes the values {shown}; see `action_grid`")
    return typed


def is_close(first: list[Any], second: list[Any]) -> bool:
    return all(math.isclose(a, b, rel_tol=1e-3) for a, b in zip(first, second))


def default_grid(low: Any, high: Any) -> list[float]:
    """Both bounds and their middle, or every whole number if there are few."""
    if not (math.isfinite(low) and math.isfinite(high)):
        raise UnusableError("the actions are continuous and unbounded; set `action_grid`, such as [-1.0, 0.0, 1.0]")
    if low.dtype.kind == "f":
        return [float(low), (float(low) + float(high)) / 2, float(high)]
    low, high = int(low), int(high)
    return list(range(low, high + 1)) if high - low < MOST_DEFAULT_STEPS else [low, (low + high) // 2, high]


def builder(space: Any) -> Callable[[Iterator[Any]], Any]:
    """A function that makes a new member of `space` from the values of its components."""
    np = load("numpy")
    if isinstance(space, kinds().Dict):
        named = {key: builder(part) for key, part in space.spaces.items()}
        return lambda values: {key: build(values) for key, build in named.items()}
    if isinstance(space, kinds().Tuple):
        listed = [builder(part) for part in space.spaces]
        return lambda values: tuple(build(values) for build in listed)
    if isinstance(space, kinds().Discrete):
        return lambda values: int(next(values))
    return lambda values: np.fromiter(values, space.dtype, math.prod(space.shape)).reshape(space.shape)
