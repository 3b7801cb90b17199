"""One of psr-gym's environments as a Gymnasium environment."""

import dataclasses
import sys
from functools import cached_property
from types import FrameType
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from psr_gym import _native, _rendering
from psr_gym._forms import Reals
from psr_gym._models import Pomdp
from psr_gym._recipe import RENDER_MODES, EnvId, Recipe, check_render_mode
from psr_gym_bridge import problems

SEEDS = 2**64
# What `gymnasium.make` takes for no limit of its own.
NO_LIMIT = -1


def limit_given_to_gymnasium(frame: FrameType | None) -> int | None:
    """The `max_episode_steps` of the call of `gymnasium.make` that `frame` runs, if it is one.

    Gymnasium only wraps an environment in that limit, and never tells it. Its own limit would cut a longer one short.
    """
    if frame is None or frame.f_code is not gymnasium.make.__code__:
        return None
    limit = frame.f_locals.get("max_episode_steps") or getattr(
        frame.f_locals.get("env_spec"), "max_episode_steps", None
    )
    return limit if limit != NO_LIMIT else None


class Env(gymnasium.Env[Any, Any]):
    """An environment from `psr_gym.make` or `gymnasium.make("psr_gym/ID-v0")`.

    After `reset(seed=S)`, its episodes are those of `psr-gym eval --seed S`. They are truncated at `max_steps`, and a
    goal task terminates at its goal. Where a problem has no observation at reset, one last symbol, "start", stands in.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}

    def __init__(self, env_id: EnvId, render_mode: str | None = None, **options: Any) -> None:
        check_render_mode(render_mode)
        self.render_mode = render_mode
        self._recipe = Recipe(env_id, {"max_episode_steps": limit_given_to_gymnasium(sys._getframe(1)), **options})
        self._spec: EnvSpec | None = None
        self._mask: NDArray[np.int8] | None = None
        self.observation_space = self._recipe.observation_space()
        self.action_space = self._recipe.action_space()
        self._reals = Reals(self.action_space, self.action_names) if self._recipe.is_real else None
        # There is one from the first reset until `close`.
        self._simulator: _native.Single | None = None
        # The generator that the simulator's seed goes with.
        self._generator: np.random.Generator | None = None
        self._last_step: tuple[Any, Any, float] = (None, None, 0.0)

    @property
    def spec(self) -> EnvSpec | None:
        """How to make it again, with its step limit."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, max_episode_steps=self.max_steps)

    @property
    def action_names(self) -> list[str]:
        """What each action is called."""
        return list(self._recipe.problem["actions"])

    @property
    def observation_names(self) -> list[str] | None:
        """What each observation is called, if they are discrete."""
        return self._recipe.observation_names()

    @property
    def discount(self) -> float:
        """The discount of the return."""
        return self._recipe.problem["discount"]

    @property
    def max_steps(self) -> int:
        """The steps after which an episode is truncated."""
        return self._recipe.max_steps

    @property
    def options(self) -> dict[str, Any]:
        """Every option, with its value."""
        return dict(self._recipe.options)

    @cached_property
    def model(self) -> Pomdp | None:
        """The true model, if there is one."""
        tables = self._recipe.native.tables()
        return None if tables is None else Pomdp(**tables.arrays())

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is None and self.np_random is not self._generator:
            seed = int(self.np_random.integers(SEEDS, dtype=np.uint64))
        self._generator = self.np_random
        if self._recipe.is_foreign():
            self._recipe, self._simulator = self._recipe.anew(), None
            seed = int(np.random.default_rng().integers(SEEDS, dtype=np.uint64)) if seed is None else seed
        self._recipe.note_reset()
        self._simulator = self._simulator or self._recipe.native.single()

        observation, info = self._simulator.reset(None if seed is None else seed % SEEDS)
        if observation is None:
            observation = problems.start(self.observation_space)
        self._mask = info.get("action_mask")
        self._last_step = (None, observation, 0.0)
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._simulator is None:
            raise gymnasium.error.ResetNeeded("call `env.reset()` before `env.step()`")
        outcome = self._simulator.step(self._reals.values(action) if self._reals else action)
        self._last_step = (action, outcome[0], outcome[1])
        self._mask = outcome[4].get("action_mask")
        return outcome

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are allowed now, as sb3-contrib's `MaskablePPO` asks."""
        return np.ones(len(self._recipe.problem["actions"]), bool) if self._mask is None else self._mask.astype(bool)

    def render(self) -> Any:
        """The last action and observation, as text or as a picture. The arena's picture is the room from above."""
        if self.render_mode is None:
            return None
        if self._simulator is None:
            raise gymnasium.error.ResetNeeded("call `env.reset()` before `env.render()`")
        if self.render_mode == "ansi":
            return _rendering.text(self._recipe, *self._last_step)
        picture = self._simulator.picture()
        return _rendering.picture(self._recipe, *self._last_step[:2]) if picture is None else picture

    def close(self) -> None:
        self._simulator = self._generator = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_simulator": self._simulator and self._simulator.history()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_spec": state.get("spec"), "_mask": None, "_reals": None, **state})
        if history := state["_simulator"]:
            self._simulator = self._recipe.native.single()
            self._simulator.replay(history)
