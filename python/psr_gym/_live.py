"""Serving an environment of this process to the program, which knows it as `gym:-`."""

import json
import socket
from collections.abc import Callable
from typing import Any

import gymnasium

from psr_gym._errors import InputError
from psr_gym_bridge.channel import Channel, ContractError, UnusableError
from psr_gym_bridge.environment import Server, time_limit

ID = "gym:-"
# Options that say how to make an environment, which this one already is.
MAKING_OPTIONS = {"kwargs", "import", "wrappers", "python"}
# The caller can always interrupt its own environment, so the program waits as long as it ever does.
TIMEOUT_SECONDS = 86_400

Source = gymnasium.Env[Any, Any] | Callable[[], gymnasium.Env[Any, Any]]


def options(given: dict[str, Any]) -> dict[str, Any]:
    if unusable := sorted(MAKING_OPTIONS & given.keys()):
        raise InputError(f"option `{unusable[0]}` is for a `gym:ID`; apply it when you make the environment")
    return {"timeout": TIMEOUT_SECONDS, **given}


def serve(source: Source, connection: socket.socket) -> None:
    """Answers until the program has finished. What the environment raises goes to the caller as it is."""
    channel = Channel(connection.fileno(), connection.fileno())

    def make_copy(limit: int) -> gymnasium.Env[Any, Any]:
        env = source() if callable(source) else source
        if not isinstance(env, gymnasium.Env):
            raise InputError(f"the function gave {env!r}; expected a `gymnasium.Env`")
        if limit and limit != time_limit(env):
            raise InputError("`max_steps` is beyond the environment's own time limit; raise that one")
        return env

    try:
        if request := channel.message():
            is_alone = isinstance(source, gymnasium.Env)
            first = source if is_alone else make_copy(0)
            Server(first, None if is_alone else make_copy, json.loads(request), channel).serve()
    except (ContractError, UnusableError) as error:
        raise InputError(str(error)) from None
