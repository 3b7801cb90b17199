"""A simulator of the user's as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from psr_gym import _native
from psr_gym._errors import InputError
from psr_gym._options import whole_number
from psr_gym._simulator_spaces import ObservationForm
from psr_gym._simulators import Simulator, allowed_in, call, checked, checked_step

OPTIONS = ("discount", "max_steps", "max_episode_steps")


class SimulatorEnv(gymnasium.Env[Any, Any]):
    """What `make` gives for a `Simulator`. Its options are `discount` and `max_steps`.

    Observations that are neither numbers nor vectors of them are indices into `observation_names`. Where there is
    none at reset, one last symbol, or else zeros, stand in.
    """

    def __init__(self, simulator: Simulator, **options: Any) -> None:
        if unknown := [name for name in options if name not in OPTIONS]:
            fix = "only `discount` and `max_steps` are; give `train` any others in `env_options`"
            raise InputError(f"option `{unknown[0]}` is not one of a simulator's; {fix}")
        self.simulator = simulator
        self.action_names, self.discount = checked(simulator, options.get("discount"))
        limit = options.get("max_steps", options.get("max_episode_steps", _native.usual_steps(self.discount)))
        self.max_steps = whole_number(limit, "max_steps", 1)

        self._form = ObservationForm(simulator, len(self.action_names))
        self.observation_names = self._form.names
        self.observation_space = self._form.space
        self.action_space = gymnasium.spaces.Discrete(len(self.action_names))
        self._state: Any = None
        # Those of the present episode. There are none before the first reset.
        self._steps: int | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._state, self._steps = call(self.simulator, "start", self.np_random), 0
        if not getattr(self.simulator, "first_observation", None):
            return self._form.start(), self._info(has_ended=False)
        return self._form.member(call(self.simulator, "first_observation", self._state)), self._info(has_ended=False)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._steps is None:
            raise gymnasium.error.ResetNeeded("call `env.reset()` before `env.step()`")
        index = whole_number(action, "action", 0, len(self.action_names) - 1)
        self._state, seen, reward, has_ended = checked_step(self.simulator, self._state, index, self.np_random)
        self._steps += 1
        return self._form.member(seen), reward, has_ended, self._steps >= self.max_steps, self._info(has_ended)

    def _info(self, has_ended: bool) -> dict[str, Any]:
        if not getattr(self.simulator, "allowed_actions", None):
            return {}
        actions = len(self.action_names)
        mask = None if has_ended else allowed_in(self.simulator, self._state, actions)
        return {"action_mask": np.ones(actions, np.int8) if mask is None else mask.astype(np.int8)}
