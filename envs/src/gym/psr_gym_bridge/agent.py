"""Describes, or trains and runs, an agent that is written in Python.

The first message from psr-gym is the task, as JSON. `training.py` describes what passes while the agent trains.
After that psr-gym asks, with one byte and an action:

- R resets the policy, and O shows it the action. The values of a real action and then the observation follow,
  and there is no reply.
- A asks for an action. The mask follows, if there is one. The reply is an index, and then any real values.
"""

from __future__ import annotations

import inspect
import json
import math
import os
import pickle
import random
import struct
import sys
from typing import Any

from psr_gym_bridge.channel import Channel, UnusableError, load, load_gymnasium

REQUEST = struct.Struct("<cI")
ACTION = struct.Struct("<I")
# `psr_gym.run` sets this to a pickle of the agents that its caller has defined in a script or notebook.
MAIN_CLASSES = "PSR_GYM_MAIN_CLASSES"


def serve(request: dict[str, Any], channel: Channel) -> None:
    load_gymnasium()
    if request["folder"]:
        sys.path.insert(sys.path.index(os.getcwd()), request["folder"])
    agent_class = find_class(request["module"], request["class"])
    if request["describe"]:
        channel.reply(json.dumps(describe(agent_class)).encode())
    else:
        train_and_act(agent_class, channel)


def find_class(module: str, name: str) -> Any:
    if module != "__main__":
        try:
            found = getattr(load(module), name, None)
        except ImportError as error:
            raise UnusableError(str(error)) from None
    elif MAIN_CLASSES in os.environ:
        with open(os.environ[MAIN_CLASSES], "rb") as file:
            found = pickle.load(file).get(name)
    else:
        raise UnusableError(f"only `psr_gym.run` can reach `__main__`; move `{name}` into a module")
    if not inspect.isclass(found):
        raise UnusableError(f"`{module}` has no class `{name}`; check its spelling")
    if not hasattr(found, "train"):
        raise UnusableError(f"`{name}` is not an agent; give it a method `train(self, env, steps, seed)`")
    return found


def describe(agent_class: Any) -> dict[str, Any]:
    """The keywords of the class, with those defaults that a config can hold."""
    parameters = inspect.signature(agent_class).parameters.values()
    named = [each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]

    def is_plain(value: Any) -> bool:
        return type(value) in (bool, str) or (type(value) in (int, float) and math.fabs(value) < 2**63)

    return {
        "keywords": [each.name for each in named],
        "required": [each.name for each in named if each.default is each.empty],
        "defaults": {each.name: each.default for each in named if is_plain(each.default)},
        "takes_any": any(each.kind == each.VAR_KEYWORD for each in parameters),
    }


def train_and_act(agent_class: Any, channel: Channel) -> None:
    # This needs Gymnasium, so it waits until it is known to be there.
    from psr_gym_bridge import training

    np = load("numpy")
    facts = json.loads(channel.message() or b"")
    task = training.Task(facts, channel, getattr(agent_class, "native_spaces", False))
    random.seed(facts["seed"])
    np.random.seed(facts["seed"])
    policy = agent_class(**facts["options"]).train(training.TrainingEnv(task), facts["steps"], facts["seed"])
    if not all(hasattr(policy, method) for method in ("reset", "act", "observe")):
        raise UnusableError(f"`train` gave {policy!r}; return an object with `reset`, `act` and `observe`")
    takes_mask = "mask" in inspect.signature(policy.act).parameters
    channel.reply(training.REQUEST.pack(b"D", task.components > 0, 0))

    while (message := channel.message()) is not None:
        (kind, action), rest = REQUEST.unpack_from(message), message[REQUEST.size :]
        if kind == b"R":
            policy.reset(task.observations.member(rest))
        elif kind == b"O":
            values = np.frombuffer(rest, "<f4", task.components)
            policy.observe(task.actions.member(action, values), task.observations.member(rest[values.nbytes :]))
        else:
            chosen = policy.act(mask=np.frombuffer(rest, np.int8).copy()) if rest and takes_mask else policy.act()
            index, values = task.actions.encoded(chosen)
            channel.reply(ACTION.pack(index) + values)
