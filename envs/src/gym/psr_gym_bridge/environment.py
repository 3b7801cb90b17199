"""Serves copies of one Gymnasium environment.

A request is one byte, the number of a copy as a little-endian u32, and a u64. Where actions are real, an f32
follows for each of their components.

- M makes the copy anew, with that time limit, or for 0 its own. The reply is 0 if that gave one that is in use, else 1.
- R resets it with that seed.
- S takes the action with that index, or for the greatest u64 that with those values.
- A takes it too, unless the copy's last step ended its episode or gave a mask. Then it has no reply.
- P renders it. The reply is the width as a u32 and then RGB bytes, or nothing if it has no picture.

Requests may come many at a time. When they end, or at a Q, every copy is closed.
"""

from __future__ import annotations

import json
import struct
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

from psr_gym_bridge import contract, spaces, structure
from psr_gym_bridge.channel import Channel, UnusableError, load, load_gymnasium, not_installed

REQUEST = "<cIQ"
BY_VALUES = 2**64 - 1
# The reward; terminated; truncated; whether success is defined; whether the episode is one if it ends here.
OUTCOME = struct.Struct("<d????")
# One of these comes before each observation. After MASK comes a byte for each action.
NO_MASK, MASK, UNUSABLE_MASK = b"\0", b"\1", b"\2"
# Where environments put a mask in `info`, or in a Dict observation.
MASK_KEYS = ("action_mask", "action_masks")
# The packages that register the ids with these prefixes.
PACKAGES = {"popgym-": "popgym", "MiniGrid-": "minigrid", "BabyAI-": "minigrid", "applied/": "psr_gym_bridge.applied"}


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
    """A function that encodes a mask, which has an entry for each action or for each part's values."""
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
        self.has_masks = env.has_wrapper_attr("action_masks")

    def mask(self, observation: Any, info: dict[str, Any], has_ended: bool) -> Any:
        """Which actions are allowed, in any of the places that libraries look for that; or None."""
        for holder in (info, observation) if isinstance(observation, dict) else (info,):
            for key in MASK_KEYS if holder else ():
                if key in holder:
                    return holder[key]
        # After its last step, an environment may no longer be able to say.
        if not self.has_masks or has_ended:
            return None
        masks = self.env.get_wrapper_attr("action_masks")
        return masks() if callable(masks) else masks


def time_limit(env: Any) -> int | None:
    """Where a `TimeLimit` wrapper cuts episodes. An environment that was not registered has no spec to say it."""
    if env.spec:
        return env.spec.max_episode_steps
    return env.get_wrapper_attr("_max_episode_steps") if env.has_wrapper_attr("_max_episode_steps") else None


def serve(request: dict[str, Any], channel: Channel) -> None:
    gym = load_gymnasium()

    def make_copy(limit: int) -> Any:
        return make(gym, request, **({"max_episode_steps": limit} if limit else {}))

    Server(make_copy(0), make_copy, request, channel).serve()


class Server:
    """Answers the requests for `env` as copy 0, and for the copies that `make_copy` gives for a time limit, or 0."""

    def __init__(self, env: Any, make_copy: Callable[[int], Any] | None, request: dict[str, Any], channel: Channel):
        self.make_copy, self.request, self.channel = make_copy, request, channel
        self.copies = {0: Copy(env)}

    def serve(self) -> None:
        """Without `make_copy`, the environment is its caller's own, and is left open."""
        try:
            self.greet(self.copies[0].env)
            for kind, index, number, *values in chain.from_iterable(self.channel.batches(self.request_layout)):
                if kind == b"S" or (kind == b"A" and not self.copies[index].halted):
                    action = values if number == BY_VALUES else self.actions[number]
                    self.channel.queue(self.step(self.copies[index], action))
                elif kind == b"R":
                    self.channel.queue(self.reset(self.copies[index], number))
                elif kind == b"M":
                    self.channel.queue(bytes([self.make(index, number)]))
                elif kind == b"P":
                    self.channel.queue(self.render(self.copies[index].env))
                elif kind == b"Q":
                    break
        finally:
            for copy in self.copies.values() if self.make_copy else ():
                copy.env.close()

    def greet(self, env: Any) -> None:
        request, note = self.request, self.channel.note
        space, self.encode = spaces.observations(env.observation_space, request["components"], note)
        self.actions, described = spaces.offered_actions(env.action_space, request["action_grid"], note)
        components = len(self.actions[0]) if "real_actions" in described else 0
        self.request_layout = struct.Struct(REQUEST + "f" * components)
        self.build = spaces.builder(env.action_space)
        self.encode_mask = mask_encoder(self.actions, described["action_parts"])
        greeting = {
            **described,
            "observations": space,
            "sensors": spaces.value_names(env.observation_space) if "real" in space else [],
            "parts": spaces.part_sizes(env.observation_space) if "discrete" in space else [],
            "structure": structure.describe(env.observation_space, env.action_space),
            "limit": time_limit(env),
            "can_copy": self.make_copy is not None,
        }
        self.channel.reply(json.dumps(greeting).encode())

    def reset(self, copy: Copy, seed: int) -> bytes:
        copy.total = 0.0
        observation, info = contract.reset_outcome(copy.env.reset(seed=seed))
        mask = copy.mask(observation, info, False)
        return (NO_MASK if mask is None else self.encode_mask(mask)) + self.encode(observation)

    def step(self, copy: Copy, action: Sequence[Any]) -> bytes:
        # A new action each time, because an environment may change it in place.
        outcome = copy.env.step(self.build(iter(action)))
        observation, reward, terminated, truncated, info = contract.step_outcome(outcome)
        copy.total += reward
        rule = self.request["success"]
        success = judge(rule, reward, copy.total, terminated, info) if info or rule != "auto" else None
        mask = copy.mask(observation, info, terminated)
        copy.halted = terminated or truncated or mask is not None
        sight = (NO_MASK if mask is None else self.encode_mask(mask)) + self.encode(observation)
        return OUTCOME.pack(reward, terminated, truncated, success is not None, success) + sight

    def render(self, env: Any) -> bytes:
        if env.render_mode != "rgb_array":
            return b""
        try:
            pixels = load("numpy").asarray(env.render())[:, :, [0, 1, 2]].astype("u1")
        except Exception as error:  # noqa: BLE001 - the results stand without a picture
            self.channel.note(f"the environment gave no RGB picture ({error}); mend its `render` to have one")
            return b""
        return struct.pack("<I", pixels.shape[1]) + pixels.tobytes()

    def make(self, index: int, limit: int) -> bool:
        """Gives whether there is a new copy."""
        if self.make_copy is None:
            if index == 0:
                raise UnusableError("`max_steps` is beyond the environment's own time limit; raise that one")
            return False
        if index in self.copies:
            self.copies.pop(index).env.close()
        env = self.make_copy(limit)
        if any(env.unwrapped is copy.env.unwrapped for copy in self.copies.values()):
            cause = "making the environment gave the same object again, so it is stepped as one copy"
            self.channel.note(f"{cause}; for several, which is faster, make a new one each time")
            self.make_copy = None
            return False
        self.copies[index] = Copy(env)
        return True
