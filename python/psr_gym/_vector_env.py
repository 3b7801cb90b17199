"""Copies of an environment as a Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from psr_gym import _native, _rendering
from psr_gym._env import SEEDS, Env
from psr_gym._errors import InputError
from psr_gym._options import whole_number
from psr_gym._recipe import EnvId, Recipe, check_render_mode

MOST_COPIES = 1_000_000


class VectorEnv(gymnasium.vector.VectorEnv[Any, Any, Any]):
    """Copies of an environment that step together in Rust, without the GIL. `psr_gym.make_vec` gives one.

    It acts as a `SyncVectorEnv` of `Env`s does: copy `i` is seeded with `seed + i`, and a copy whose episode has ended
    is reset by the next step.
    """

    metadata = {**Env.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(self, env_id: EnvId, num_envs: int = 1, render_mode: str | None = None, **options: Any) -> None:
        check_render_mode(render_mode)
        self.num_envs = whole_number(num_envs, "num_envs", 1, MOST_COPIES)
        self.render_mode = render_mode
        self._recipe = Recipe(env_id, options)
        self.single_observation_space = self._recipe.observation_space()
        self.single_action_space = self._recipe.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        # There is one from the first reset until `close`.
        self._batch: _native.Batch | None = None
        self._last_steps: tuple[Any, Any, Any] = ((), (), ())

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        if options and "reset_mask" in options:
            raise InputError("copies reset themselves, so there is no `reset_mask`; use a `SyncVectorEnv` for that")
        if self._recipe.is_foreign():
            self._recipe, self._batch = self._recipe.anew(), None
        self._recipe.note_reset()
        seeds = self._seeds(seed)
        self._batch = self._batch or self._recipe.native.batch(self.num_envs)
        observations, rewards, _, _, info = self._batch.reset(seeds)
        self._last_steps = ([None] * self.num_envs, observations, rewards)
        return observations, info

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if isinstance(seed, int | np.integer):
            super().reset(seed=whole_number(seed, "seed", 0, SEEDS))
            seed = range(int(seed), int(seed) + self.num_envs)
        given = [None] * self.num_envs if seed is None else list(seed)
        if len(given) != self.num_envs:
            raise InputError(f"there are {len(given)} seeds; expected one, or one for each of {self.num_envs} copies")
        # A copy with no seed goes on with its episodes, if it has had any.
        fresh = [None] * self.num_envs if self._batch else self.np_random.integers(SEEDS // 2, size=len(given)).tolist()
        return [drawn if own is None else int(own) % SEEDS for own, drawn in zip(given, fresh)]

    def step(self, actions: Any) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        if self._batch is None:
            raise gymnasium.error.ResetNeeded("call `envs.reset()` before `envs.step()`")
        actions = np.asarray(actions)
        kinds, what = ("fiu", "numbers") if self._recipe.is_real else ("iu", "integers")
        if actions.shape != self.action_space.shape or actions.dtype.kind not in kinds:
            found = f"the actions are {actions.dtype} of shape {actions.shape}"
            raise InputError(f"{found}; expected {what} of shape {self.action_space.shape}")
        actions = actions.astype(self.action_space.dtype)
        outcomes = self._batch.step_real(actions.tolist()) if self._recipe.is_real else self._batch.step(actions)
        self._last_steps = (actions, outcomes[0], outcomes[1])
        return outcomes

    def render(self) -> tuple[Any, ...] | None:
        """What `Env.render` gives, for each copy."""
        if self.render_mode is None:
            return None
        if self._batch is None:
            raise gymnasium.error.ResetNeeded("call `envs.reset()` before `envs.render()`")
        steps = list(zip(*self._last_steps))
        if self.render_mode == "ansi":
            return tuple(_rendering.text(self._recipe, *step) for step in steps)
        return tuple(
            _rendering.picture(self._recipe, *step[:2]) if picture is None else picture
            for picture, step in zip(self._batch.pictures(), steps)
        )

    def close_extras(self, **kwargs: Any) -> None:
        self._batch = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_batch": self._batch and self._batch.histories()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if histories := state["_batch"]:
            self._batch = self._recipe.native.batch(self.num_envs)
            self._batch.replay(histories)
