"""What a log says of a policy: one of psr-gym's, or any Python object."""

import functools
import json
import os
import socket
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from psr_gym import _program
from psr_gym._errors import InputError
from psr_gym._forms import FlatForm, Names
from psr_gym._logs import given_flags, log_files, reading_flags, require_log
from psr_gym._options import whole_number
from psr_gym._players import as_player, model_file
from psr_gym._policy import Policy
from psr_gym_bridge.agent import ACTION, REQUEST
from psr_gym_bridge.channel import Channel

# What the program calls a policy of this process.
CALLERS_POLICY = "py:-"


def assess(
    policy: Any,
    data: Any,
    *,
    columns: Mapping[str, str | Sequence[str]] | str | None = None,
    layout: Literal["before", "after"] | None = None,
    names: Mapping[str, Sequence[str]] | str | None = None,
    missing: Any = None,
    ends: Literal["terminal", "cut"] | None = None,
    extra_rows: Literal["drop", "keep"] | None = None,
    actions: Literal["discrete", "real"] | None = None,
    observe_reward: bool = False,
    discount: float | None = None,
    seed: int = 0,
    quiet: bool = False,
) -> dict[str, Any]:
    """Estimates from a log alone whether `policy` beats the one that wrote it. The log is read as by `fit`.

    It gives `log`, `policy` and `gain`, each with an `estimate` and a 95% interval from `low` to `high`; a `verdict` of
    "better", "worse" or "unknown"; what they rest on, as `basis`; and `warnings`.

    `policy` is a `Policy` or a model file; or an object with `reset(observation)`, `act()` and `observe(action,
    observation)`; or one with Stable-Baselines3's `predict`; or a function from an observation to an action. Those see
    what the log holds: names, numbers or arrays, and None for what is missing. They must not have learned from it.
    """
    arguments = ["assess", "--json", f"--seed={whole_number(seed, 'seed', 0)}", *given_flags({"discount": discount})]
    arguments += reading_flags(columns, layout, names, missing, ends, extra_rows, actions, observe_reward)

    with log_files(require_log(data)) as (paths, reword):
        if isinstance(policy, Policy | str | os.PathLike):
            with model_file(policy) as path:
                found = _program.call([*arguments, "--", path, *paths], quiet=quiet, reword=reword)
        else:
            answer = functools.partial(serve, as_player(policy))
            found = _program.call([*arguments, "--", CALLERS_POLICY, *paths], serve=answer, quiet=quiet, reword=reword)
    return dict(found)


def serve(player: Any, connection: socket.socket) -> None:
    """Answers the requests that the bridge's `agent.py` describes, after a first one with the log's problem."""
    channel = Channel(connection.fileno(), connection.fileno())
    if not (first := channel.message()):
        return
    problem = json.loads(first)
    form = FlatForm(problem, may_be_codes=True, is_real="real_actions" in problem)
    components = len(problem["real_actions"]["bounds"]) if form.reals else 0

    while (message := channel.message()) is not None:
        (kind, index), rest = REQUEST.unpack_from(message), message[REQUEST.size :]
        if kind == b"R":
            player.reset(observation_from(rest, form))
        elif kind == b"O":
            values = np.frombuffer(rest, "<f4", components).copy()
            action = values if form.reals else as_logged(index, form.actions)
            player.observe(action, observation_from(rest[values.nbytes :], form))
        else:
            channel.reply(encoded(player.act(), form))


def as_logged(index: int, names: Names) -> Any:
    return names.values[index] if names.are_codes else names.names[index]


def observation_from(raw: bytes, form: FlatForm) -> Any:
    if not raw:
        return None
    if form.symbols:
        return as_logged(int.from_bytes(raw, "little"), form.symbols)
    return np.frombuffer(raw, np.uint8 if form.is_bytes else "<f4").reshape(form.shape).copy()


def encoded(action: Any, form: FlatForm) -> bytes:
    """An action that the log lacks has the index after the last."""
    if form.reals:
        return ACTION.pack(0) + np.array(form.reals.values(action), "<f4").tobytes()
    plain = np.ravel(action)[0].item() if isinstance(action, np.ndarray | np.generic) and action.size == 1 else action
    if not isinstance(plain, str if not form.actions.are_codes else str | int | float):
        expected = f"one such as {as_logged(0, form.actions)!r}, as the log has them"
        raise InputError(f"the policy's action is {action!r}; expected {expected}")
    return ACTION.pack(form.actions.indices.get(plain, len(form.actions.names)))
