"""The structure of Gymnasium spaces as plain data.

Agents see flat observations and numbered actions. A model file keeps this too, so that a policy in Python can take
and give values in the environment's own form. Bounds are left out, since a policy needs none.
"""

from __future__ import annotations

from typing import Any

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
        return {"kind": "box", "shape": list(space.shape), "dtype": space.dtype.name}
    return {"kind": "other"}


def rebuild_space(described: dict[str, Any]) -> Any:
    """The inverse of `describe_space`, but that every Box is from 0 to 1."""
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
        return kinds().Box(0, 1, described["shape"], described["dtype"])
    return kinds().Space()
