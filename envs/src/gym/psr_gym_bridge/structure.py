"""The structure of Gymnasium spaces as plain data.

Agents see flat observations and numbered actions. A model file keeps this too, so that a policy in Python can take
and give values in the environment's own form.
"""

from __future__ import annotations

from typing import Any

from psr_gym_bridge.channel import load
from psr_gym_bridge.spaces import is_box, kinds


def describe(observations: Any, actions: Any) -> dict[str, Any]:
    return {"observations": describe_space(observations), "actions": describe_space(actions)}


def describe_space(space: Any) -> dict[str, Any]:
    if isinstance(space, kinds().Dict):
        keys = [key if isinstance(key, int) else str(key) for key in space.spaces]
        return {"kind": "dict", "keys": keys, "parts": [describe_space(part) for part in space.spaces.values()]}
    if isinstance(space, kinds().Tuple):
        return {"kind": "tuple", "parts": [describe_space(part) for part in space.spaces]}
    if isinstance(space, kinds().Discrete):
        return {"kind": "discrete", "size": int(space.n), "start": int(space.start)}
    if isinstance(space, kinds().MultiDiscrete):
        sizes, starts = space.nvec.tolist(), space.start.tolist()
        return {"kind": "multi-discrete", "sizes": sizes, "starts": starts, "dtype": space.dtype.name}
    if isinstance(space, kinds().MultiBinary):
        return {"kind": "multi-binary", "shape": [int(side) for side in space.shape]}
    if is_box(space):
        bounds = {"low": written(space.low), "high": written(space.high)}
        return {"kind": "box", "shape": list(space.shape), "dtype": space.dtype.name, **bounds}
    return {"kind": "other"}


def written(bounds: Any) -> str:
    """As text, since JSON has no infinity. Where all are the same, one is enough."""
    values = (bounds.ravel() + 0).tolist()
    return " ".join(map(str, values[:1] if len(set(values)) == 1 else values))


def read_bounds(text: str, described: dict[str, Any]) -> Any:
    np, dtype = load("numpy"), described["dtype"]
    values = np.array(text.split(), np.uint8 if dtype == "bool" else dtype)
    return np.resize(values, described["shape"]).astype(dtype)


def rebuild_space(described: dict[str, Any]) -> Any:
    """The inverse of `describe_space`. A Box that was described without bounds is from 0 to 1."""
    kind = described["kind"]
    parts = [rebuild_space(part) for part in described.get("parts", [])]
    if kind == "dict":
        return kinds().Dict(list(zip(described["keys"], parts)))
    if kind == "tuple":
        return kinds().Tuple(parts)
    if kind == "discrete":
        return kinds().Discrete(described["size"], start=described["start"])
    if kind == "multi-discrete":
        return kinds().MultiDiscrete(described["sizes"], described["dtype"], start=described["starts"])
    if kind == "multi-binary":
        return kinds().MultiBinary(described["shape"])
    if kind == "box":
        low, high = (
            read_bounds(described.get("low", "0"), described),
            read_bounds(described.get("high", "1"), described),
        )
        return kinds().Box(low, high, described["shape"], described["dtype"])
    return kinds().Space()
