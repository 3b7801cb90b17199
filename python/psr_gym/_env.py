"""One of psr-gym's environments as a Gymnasium environment."""

from functools import cached_property
from typing import Any

import gymnasium
import numpy as np

from psr_gym import _native, _rendering
from psr_gym._models import Pomdp
from psr_gym._recipe import RENDER_MODES, EnvId, Recipe, check_render_mode
from psr_gym_bridge import problems

SEEDS = 2**64


class Start(int):
    """The symbol "start". It knows its environment, so that a policy from a log can match its names to that one's."""

    recipe: Recipe

    def __reduce__(self) -> tuple[Any, ...]:
        return int, (int(self),)

    def __deepcopy__(self, memo: Any) -> "Start":
        return self


class Env(gymnasium.Env[Any, Any]):
    """An environment from `psr_gym.make` or `gymnasium.make("psr_gym/ID-v0")`.

    After `reset(seed=S)`, its episodes are those of `psr-gym eval --seed S`. They are truncated at `max_steps`, and a
    goal task terminates at its goal. Where a problem has no observation at reset, one last symbol, "start", stands in.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}

    def __init__(self, env_id: EnvId, render_mode: str | None = None, **options: Any) -> None:
        check_render_mode(render_mode)
        self.render_mode = render_mode
        self._recipe = Recipe(env_id, options)
        self.observation_space = self._recipe.observation_space()
        self.action_space = self._recipe.action_space()
        # There is one from the first reset until `close`.
        self._simulator: _native.Simulator | None = None
        # The generator that the simulator's seed goes with.
        self._generator: np.random.Generator | None = None
        self._last_step: tuple[Any, Any, float] = (None, None, 0.0)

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
        return None if tables is None else Pomdp(**tables)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is None and self.np_random is not self._generator:
            seed = int(self.np_random.integers(SEEDS, dtype=np.uint64))
        self._generator = self.np_random
        self._simulator = self._simulator or self._recipe.native.simulator()

        observation, info = self._simulator.reset(None if seed is None else seed % SEEDS)
        if observation is None:
            observation = problems.start(self.observation_space)
        if self._recipe.has_start and isinstance(observation, int):
            observation = Start(observation)
            observation.recipe = self._recipe
        self._last_step = (None, observation, 0.0)
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._simulator is None:
            raise gymnasium.error.ResetNeeded("call `env.reset()` before `env.step()`")
        outcome = self._simulator.step(action)
        self._last_step = (action, outcome[0], outcome[1])
        return outcome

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
        self.__dict__.update(state)
        if history := state["_simulator"]:
            self._simulator = self._recipe.native.simulator()
            self._simulator.replay(history)
