"""Serves one Gymnasium environment to psr-gym over standard input and output.

A request is one byte (R for reset, S for step) and a little-endian u64: the seed or the action.
A reply is one byte (K for success, E for an error, U for unusable input), a u32 length and that many bytes.
"""

from __future__ import annotations

import importlib
import itertools
import json
import math
import os
import struct
import sys
import traceback
from collections.abc import Callable
from typing import Any

MOST_SYMBOLS = 4096
MOST_ACTIONS = 10_000


class UnusableError(Exception):
    """The config asks for something that cannot be done."""


def load(module: str, package: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise UnusableError(f"{error}; install it with `{sys.executable} -m pip install {package}`") from None


def make(gym: Any, request: dict[str, Any]) -> Any:
    if int(gym.__version__.split(".")[0]) < 1:
        raise UnusableError(
            f"Gymnasium {gym.__version__} is too old; run `{sys.executable} -m pip install -U gymnasium`"
        )
    for module in request["import"] or (["popgym"] if request["id"].startswith("popgym-") else []):
        load(module, module.split(".")[0])
    try:
        return gym.make(request["id"], **request["kwargs"])
    except (gym.error.Error, TypeError) as error:
        raise UnusableError(f"{error} Check the id and `kwargs`; set `import` if a package registers it") from None


def leaves(spaces: Any, space: Any, pick: Callable[[Any], Any]) -> list[tuple[Any, Callable[[Any], Any]]]:
    """The simple spaces inside `space`, each with the way to its value."""

    def part(key: Any) -> Callable[[Any], Any]:
        return lambda observation: pick(observation)[key]

    if isinstance(space, (spaces.Tuple, spaces.Dict)):
        keys = space.spaces.keys() if isinstance(space, spaces.Dict) else range(len(space.spaces))
        return [leaf for key in keys for leaf in leaves(spaces, space[key], part(key))]
    if isinstance(space, (spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary, spaces.Box)):
        return [(space, pick)]
    raise UnusableError(f"observations in {space} are not supported; wrap them into Discrete, Box, Tuple or Dict")


def ranges(spaces: Any, space: Any) -> list[range]:
    """The values of each component of a discrete space."""
    if isinstance(space, spaces.Discrete):
        return [range(int(space.start), int(space.start + space.n))]
    if isinstance(space, spaces.MultiDiscrete):
        return [range(int(start), int(start + n)) for start, n in zip(space.start.flat, space.nvec.flat)]
    return [range(2)] * math.prod(space.shape)


def label(values: tuple[Any, ...]) -> str:
    return "_".join(f"{value:g}" if isinstance(value, float) else str(value) for value in values)


def observations(
    gym: Any, np: Any, space: Any, components_apart: bool
) -> tuple[dict[str, Any], Callable[[Any], bytes]]:
    """The space as psr-gym names it, and the encoding of its members."""
    spaces = gym.spaces
    parts = leaves(spaces, space, lambda observation: observation)

    def flat(observation: Any) -> Any:
        return np.concatenate([np.ravel(pick(observation)) for _, pick in parts])

    if isinstance(space, spaces.Box) and space.dtype == np.uint8:
        return {"bytes": list(space.shape) or [1]}, lambda observation: np.asarray(observation, "u1").tobytes()
    if isinstance(space, spaces.Box):
        return {"real": list(space.shape) or [1]}, lambda observation: np.asarray(observation, "<f4").tobytes()
    if not any(isinstance(leaf, spaces.Box) for leaf, _ in parts):
        components = [values for leaf, _ in parts for values in ranges(spaces, leaf)]
        limit = 1_000_000 if len(components) == 1 else 0 if components_apart else MOST_SYMBOLS
        if math.prod(map(len, components)) <= limit:
            index = {values: at for at, values in enumerate(itertools.product(*components))}

            def symbol(observation: Any) -> bytes:
                values = tuple(flat(observation).tolist())
                if values not in index:
                    raise ValueError(f"observation {observation!r} is outside {space}")
                return struct.pack("<I", index[values])

            return {"discrete": [label(values) for values in index]}, symbol
    size = sum(math.prod(leaf.shape) for leaf, _ in parts)
    return {"real": [size]}, lambda observation: flat(observation).astype("<f4").tobytes()


def actions(gym: Any, np: Any, space: Any, grid: list[float]) -> dict[str, Any]:
    """Each action by name."""
    spaces = gym.spaces
    components: list[Any]
    if isinstance(space, spaces.Box):
        if not grid:
            raise UnusableError(f"the actions {space} are continuous; set `action_grid`, such as [-1.0, 0.0, 1.0]")
        if min(grid) < space.low.max() or max(grid) > space.high.min():
            raise UnusableError(f"`action_grid` has values outside {space}; keep them within its bounds")
        components = [grid] * math.prod(space.shape)
    elif isinstance(space, (spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)):
        components = ranges(spaces, space)
    else:
        raise UnusableError(f"actions in {space} are not supported; wrap them into a Discrete space")
    if math.prod(map(len, components)) > MOST_ACTIONS:
        raise UnusableError(f"{space} gives more than {MOST_ACTIONS} actions; use a smaller space or grid")
    if isinstance(space, spaces.Discrete):
        return {str(value): value for value in components[0]}
    return {
        label(values): np.array(values, space.dtype).reshape(space.shape) for values in itertools.product(*components)
    }


def serve(request: dict[str, Any], receive: Callable[[int], bytes], reply: Callable[[bytes, bytes], None]) -> None:
    gym, np = load("gymnasium", "gymnasium"), load("numpy", "numpy")
    env = make(gym, request)
    space, encode = observations(gym, np, env.observation_space, request["components"])
    named = actions(gym, np, env.action_space, request["action_grid"])
    choices = list(named.values())
    limit = env.spec.max_episode_steps if env.spec else None
    reply(b"K", json.dumps({"actions": list(named), "observations": space, "limit": limit}).encode())
    rewarded = False
    while len(message := receive(9)) == 9:
        kind, number = struct.unpack("<cQ", message)
        if kind == b"R":
            rewarded = False
            reply(b"K", encode(env.reset(seed=number)[0]))
            continue
        observation, reward, terminated, truncated, info = env.step(choices[number])
        success = info.get("is_success", terminated and reward > 0 and not rewarded)
        rewarded = rewarded or reward > 0
        reply(b"K", struct.pack("<d???", float(reward), terminated, truncated, success) + encode(observation))
    env.close()


def main() -> None:
    # The pipes move to descriptors of their own, so that nothing the environment prints or reads can touch them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def reply(status: bytes, body: bytes) -> None:
        replies.write(status + struct.pack("<I", len(body)) + body)
        replies.flush()

    try:
        serve(json.loads(sys.argv.pop()), requests.read, reply)
    except UnusableError as error:
        reply(b"U", str(error).encode())
    except Exception as error:  # noqa: BLE001 - whatever the environment raises is its job's failure
        place = traceback.extract_tb(error.__traceback__)[-1]
        reply(b"E", f"{type(error).__name__}: {error} (at {place.filename}:{place.lineno})".encode())


if __name__ == "__main__":
    main()
