"""Serves copies of one Gymnasium environment.

A request is one byte, the number of a copy as a little-endian u32, and a u64:

- M makes the copy anew, with that time limit, or for 0 its own.
- R resets it with that seed.
- S takes that action.
- A takes it too, unless the copy's last step ended its episode or gave a mask. Then it has no reply.

Requests may come many at a time. When they end, every copy is closed.
"""

from __future__ import annotations

import json
import struct
from collections.abc import Callable
from itertools import chain
from typing import Any

from psr_gym_bridge import spaces, structure
from psr_gym_bridge.channel import Channel, UnusableError, load, load_gymnasium, not_installed

REQUEST = struct.Struct("<cIQ")
# The reward; terminated; truncated; whether success is defined; whether the episode is one if it ends here.
OUTCOME = struct.Struct("<d????")
# One of these comes before each observation. After MASK comes a byte for each action.
NO_MASK, MASK, UNUSABLE_MASK = b"\0", b"\1", b"\2"
# The packages that register the ids with these prefixes.
PACKAGES = {"popgym-": "popgym", "MiniGrid-": "minigrid", "BabyAI-": "minigrid"}


def make(gym: Any, request: dict[str, Any], **overrides: Any) -> Any:
    known = [package for prefix, package in PACKAGES.items() if request["id"].startswith(prefix)]
    for module in request["import"]:
        load(module)
    for module in known if request["id"] not in gym.registry else []:
        load(module)
    wrappers = [(find_class(wrapper["class"]), wrapper) for wrapper in request["wrappers"]]
    try:
        env = gym.make(request["id"], **{**request["kwargs"], **overrides})
    except ImportError as error:
        raise not_installed(error) from None
    except (gym.error.Error, TypeError) as error:
        raise UnusableError(f"{error} Check the id and `kwargs`; set `import` if a package registers it") from None
    for wrap, wrapper in wrappers:
        try:
            env = wrap(env, **wrapper["kwargs"])
        except (TypeError, ValueError, AssertionError) as error:
            env.close()
            cause = f"the wrapper `{wrapper['class']}` refused: {error!r}"
            raise UnusableError(f"{cause}; check its `kwargs`, and that it suits this environment") from None
    return env


def find_class(path: str) -> Any:
    module, _, name = path.replace(":", ".").rpartition(".")
    if not module:
        raise UnusableError(f"the wrapper `{path}` has no module; write it as `gymnasium.wrappers.{path}`")
    found = getattr(load(module), name, None)
    if not callable(found):
        raise UnusableError(f"`{module}` has no wrapper `{name}`; check its spelling")
    return found


def judge(rule: str | float, reward: float, total: float, terminated: bool, info: dict[str, Any]) -> bool | None:
    """Whether the episode is a success if it ends with this step, or None if nothing says."""
    if not isinstance(rule, str):
        return total >= rule
    if rule == "auto":
        return bool(info["is_success"]) if "is_success" in info else None
    if rule.startswith("info."):
        return bool(info.get(rule.removeprefix("info.")))
    return {"terminated": terminated, "survived": not terminated, "rewarded": terminated and reward > 0}[rule]


def mask_encoder(actions: list[tuple[Any, ...]], parts: list[int]) -> Callable[[Any], bytes]:
    """A function that encodes `info["action_mask"]`, which has an entry for each action or for each part's values."""
    np = load("numpy")

    def encode(mask: Any) -> bytes:
        try:
            pieces = [np.ravel(piece) for piece in mask] if isinstance(mask, tuple) else [np.ravel(mask)]
            entries = np.concatenate(pieces).astype(float) != 0
        except (TypeError, ValueError):
            return UNUSABLE_MASK
        if parts and len(entries) == sum(parts) and (len(pieces) > 1 or len(entries) != len(actions)):
            each_part = np.meshgrid(*np.split(entries, np.cumsum(parts)[:-1]), indexing="ij")
            entries = np.all(each_part, axis=0).ravel()
        return MASK + bytes(entries) if len(entries) == len(actions) else UNUSABLE_MASK

    return encode


class Copy:
    """One environment, and what is known of its episode."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self.total = 0.0
        # Whether actions that were announced in advance are void.
        self.halted = False


def time_limit(env: Any) -> int | None:
    """Where a `TimeLimit` wrapper cuts episodes. An environment that was not registered has no spec to say it."""
    if env.spec:
        return env.spec.max_episode_steps
    return env.get_wrapper_attr("_max_episode_steps") if env.has_wrapper_attr("_max_episode_steps") else None


def serve(request: dict[str, Any], channel: Channel) -> None:
    gym = load_gymnasium()

    def make_copy(limit: int) -> Any:
        return make(gym, request, **({"max_episode_steps": limit} if limit else {}))

    serve_copies(make_copy(0), make_copy, request, channel)


def serve_copies(env: Any, make_copy: Callable[[int], Any] | None, request: dict[str, Any], channel: Channel) -> None:
    """Serves `env` as copy 0. `make_copy` takes a time limit, or 0. Without it, `env` is alone and is left open."""
    copies = {0: Copy(env)}
    try:
        rule = request["success"]
        notes: list[str] = []
        space, encode = spaces.observations(env.observation_space, request["components"], notes)
        actions, action_parts = spaces.actions(env.action_space, request["action_grid"], notes)
        build, encode_mask = spaces.builder(env.action_space), mask_encoder(actions, action_parts)
        greeting = {
            "actions": [spaces.label(values) for values in actions],
            "observations": space,
            "parts": spaces.part_sizes(env.observation_space) if "discrete" in space else [],
            "action_parts": action_parts,
            "structure": structure.describe(env.observation_space, env.action_space),
            "limit": time_limit(env),
            "can_copy": make_copy is not None,
            "notes": notes,
        }
        channel.reply(json.dumps(greeting).encode())

        for kind, index, number in chain.from_iterable(channel.batches(REQUEST)):
            if kind == b"A" and copies[index].halted:
                continue
            if kind in b"SA":
                copy = copies[index]
                # A new action each time, because an environment may change it in place.
                observation, reward, terminated, truncated, info = copy.env.step(build(iter(actions[number])))
                reward = float(reward)
                copy.total += reward
                success = judge(rule, reward, copy.total, terminated, info) if info or rule != "auto" else None
                mask = encode_mask(info["action_mask"]) if "action_mask" in info else NO_MASK
                copy.halted = terminated or truncated or mask != NO_MASK
                outcome = OUTCOME.pack(reward, terminated, truncated, success is not None, success)
                channel.queue(outcome + mask + encode(observation))
            elif kind == b"R":
                copies[index].total = 0.0
                observation, info = copies[index].env.reset(seed=number)
                mask = encode_mask(info["action_mask"]) if "action_mask" in info else NO_MASK
                channel.queue(mask + encode(observation))
            elif kind == b"M" and make_copy is not None:
                if index in copies:
                    copies.pop(index).env.close()
                copies[index] = Copy(make_copy(number))
                channel.queue(b"")
            else:
                raise UnusableError("the environment cannot be made anew for a larger `max_steps`; raise its own limit")
    finally:
        if make_copy is not None:
            for copy in copies.values():
                copy.env.close()
