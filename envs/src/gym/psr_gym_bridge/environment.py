"""Serves one Gymnasium environment.

A request is one byte and a little-endian u64: R and a seed to reset, S and an action to step, L and a number of
steps to raise the time limit. When the requests end, the environment is closed.
"""

from __future__ import annotations

import json
import struct
from typing import Any

from psr_gym_bridge import spaces
from psr_gym_bridge.channel import Channel, UnusableError, load, load_gymnasium, not_installed

REQUEST = struct.Struct("<cQ")
# The reward; terminated; truncated; whether success is defined; whether the episode is one if it ends here.
OUTCOME = struct.Struct("<d????")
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


def serve(request: dict[str, Any], channel: Channel) -> None:
    gym = load_gymnasium()
    env = make(gym, request)
    try:
        notes: list[str] = []
        space, encode = spaces.observations(env.observation_space, request["components"], notes)
        actions = spaces.actions(env.action_space, request["action_grid"], notes)
        build = spaces.builder(env.action_space)
        limit = env.spec.max_episode_steps if env.spec else None
        names = [spaces.label(values) for values in actions]
        parts = spaces.part_sizes(env.observation_space) if "discrete" in space else []
        greeting = {"actions": names, "observations": space, "parts": parts, "limit": limit, "notes": notes}
        channel.reply(json.dumps(greeting).encode())

        total = 0.0
        while len(message := channel.requests.read(REQUEST.size)) == REQUEST.size:
            kind, number = REQUEST.unpack(message)
            if kind == b"S":
                # A new action each time, because an environment may change it in place.
                observation, reward, terminated, truncated, info = env.step(build(iter(actions[number])))
                reward = float(reward)
                total += reward
                success = judge(request["success"], reward, total, terminated, info)
                outcome = OUTCOME.pack(reward, terminated, truncated, success is not None, success)
                channel.reply(outcome + encode(observation))
            elif kind == b"R":
                total = 0.0
                channel.reply(encode(env.reset(seed=number)[0]))
            else:
                old, env = env, None
                old.close()
                env = make(gym, request, max_episode_steps=number)
                channel.reply(b"")
    finally:
        if env is not None:
            env.close()
