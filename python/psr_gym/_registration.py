"""Making environments, by psr-gym's ids and by Gymnasium's."""

import re
from pathlib import Path
from typing import Any, overload

import gymnasium
from gymnasium.envs.registration import EnvSpec

from psr_gym import _native
from psr_gym._env import Env
from psr_gym._models import Pomdp
from psr_gym._recipe import NAMESPACE, VERSION_SUFFIX, EnvId, plain_id
from psr_gym._simulator_env import SimulatorEnv
from psr_gym._simulators import Simulator, is_simulator
from psr_gym._vector_env import VectorEnv


@overload
def make(env_id: EnvId, /, render_mode: str | None = None, **options: Any) -> Env: ...
@overload
def make(env_id: Simulator, /, **options: Any) -> SimulatorEnv: ...
def make(env_id: Any, /, render_mode: str | None = None, **options: Any) -> Env | SimulatorEnv:
    """A Gymnasium environment for a built-in id, a `Pomdp`, a `Simulator`, a .pomdp or .pomdpx file, or `gym:ID`.

    `options` are those of a config, such as `discount=0.9` or `flicker=0.2`. `render_mode` is "rgb_array" or "ansi".
    Real actions are a Box; those of a `gym:ID` only with `native_spaces=True`, and otherwise the indices of their grid.
    """
    if is_simulator(env_id):
        return SimulatorEnv(env_id, **options, **({} if render_mode is None else {"render_mode": render_mode}))
    env = Env(env_id, render_mode, **options)
    model = {"env_id": env._recipe.source} if isinstance(env_id, Pomdp) else {}
    env.spec = spec(plain_id(env_id), {"render_mode": render_mode, **options, **model})
    return env


def make_vec(env_id: EnvId, /, num_envs: int = 1, render_mode: str | None = None, **options: Any) -> VectorEnv:
    """So many copies of what `make` gives, which step together."""
    return VectorEnv(env_id, num_envs, render_mode, **options)


def spec(env_id: str, options: dict[str, Any]) -> EnvSpec:
    # An `Env` checks its own input and the order of calls, so it needs no wrapper for those.
    name = re.sub(r"[^\w.-]", "_", Path(env_id).name)
    return EnvSpec(
        f"{NAMESPACE}/{name}{VERSION_SUFFIX}",
        entry_point="psr_gym:Env",
        vector_entry_point="psr_gym:VectorEnv",
        kwargs={"env_id": env_id, **options},
        order_enforce=False,
        disable_env_checker=True,
    )


def register_built_in() -> None:
    specs = (spec(env_id, {}) for env_id in _native.environment_ids())
    gymnasium.registry.update((each.id, each) for each in specs)
