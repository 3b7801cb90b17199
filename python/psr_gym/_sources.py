"""Handing an environment to the program, however the user has given it."""

import contextlib
import dataclasses
import functools
import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium

from psr_gym import _live
from psr_gym._env import Env
from psr_gym._errors import InputError
from psr_gym._models import Pomdp
from psr_gym._options import flags
from psr_gym._recipe import EnvId, plain_id
from psr_gym._simulator_env import SimulatorEnv
from psr_gym._simulators import Simulator, is_simulator

Source = EnvId | Simulator | _live.Source


@dataclass
class Handed:
    id: str
    # The `--set` flags of its options.
    flags: list[str]
    # For `_program.call`, if it is stepped in this process.
    serving: dict[str, Any] = field(default_factory=dict)


@contextlib.contextmanager
def handed(env: Any, options: Mapping[str, Any]) -> Iterator[Handed]:
    if type(env) is Env:
        env, options = env._recipe.source, {**env._recipe.given_options, **options}
    if is_simulator(env):
        env = SimulatorEnv(env, **{name: options[name] for name in ("discount", "max_steps") if name in options})

    if isinstance(env, Pomdp):
        with tempfile.TemporaryDirectory(prefix="psr-gym-") as folder:
            # An agent never sees the states, whose names a file might not allow.
            unnamed = dataclasses.replace(env, state_names=[str(state) for state in range(len(env.state_names))])
            unnamed.save(path := Path(folder) / "model.pomdp")
            yield Handed(str(path), flags("--set", options))
    elif isinstance(env, str | os.PathLike):
        yield Handed(plain_id(env), flags("--set", options))
    elif isinstance(env, gymnasium.Env) or callable(env):
        settings = flags("--set", _live.options({**facts_of(env), **options}))
        yield Handed(_live.ID, settings, {"serve": functools.partial(_live.serve, env)})
    else:
        expected = "an id, a simulator, one `gymnasium.Env`, or a function that makes one"
        raise InputError(f"`env` is {env!r}; expected {expected}")


def facts_of(env: Any) -> dict[str, Any]:
    """What one of psr-gym's environments knows of itself, and Gymnasium does not pass on."""
    own = getattr(env, "unwrapped", None)
    if isinstance(own, SimulatorEnv) and own is env:
        return {"discount": own.discount, "max_steps": own.max_steps, "action_names": own.action_names}
    return {"discount": own.discount} if isinstance(own, Env | SimulatorEnv) else {}
