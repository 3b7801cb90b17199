"""An environment's id and options, with the facts that follow from them."""

import json
import os
import sys
import weakref
from collections.abc import Mapping
from typing import Any

import gymnasium

from psr_gym import _native
from psr_gym._errors import InputError, warn
from psr_gym._models import Pomdp
from psr_gym._options import to_json
from psr_gym_bridge import problems

EnvId = str | os.PathLike[str] | Pomdp
# The id of a model that is in no file.
MODEL_ID = "pomdp"
NAMESPACE = "psr_gym"
VERSION_SUFFIX = "-v0"
RENDER_MODES = ["rgb_array", "ansi"]
# Those of the living environments that have been reset, the latest last. An observation is a bare number or array,
# so this is how a policy from a log learns whose order of names it is in.
RESET_RECIPES: "weakref.WeakValueDictionary[int, Recipe]" = weakref.WeakValueDictionary()


def plain_id(env_id: EnvId) -> str:
    """The id as a config has it. `psr_gym/tiger-v0` is `tiger`."""
    if isinstance(env_id, Pomdp):
        return MODEL_ID
    if not isinstance(env_id, str | os.PathLike):
        raise InputError(
            f"the environment is {env_id!r}; expected an id such as 'tiger', a model file, a `Pomdp` or 'gym:ID'"
        )
    text = os.fspath(env_id)
    if text.startswith(f"{NAMESPACE}/") and text.endswith(VERSION_SUFFIX):
        return text.removeprefix(f"{NAMESPACE}/").removesuffix(VERSION_SUFFIX)
    return text


def check_render_mode(mode: str | None) -> None:
    if mode not in (None, *RENDER_MODES):
        raise InputError(f"`render_mode` is {mode!r}; expected one of {RENDER_MODES}")


class Recipe:
    def __init__(self, env_id: EnvId, options: Mapping[str, Any]) -> None:
        model = env_id._in_full_form() if isinstance(env_id, Pomdp) else None
        env_id = plain_id(env_id)
        interpreter = {"python": sys.executable} if env_id.startswith("gym:") else {}
        options = dict(options)
        native_spaces = options.pop("native_spaces", None)
        if (limit := options.pop("max_episode_steps", None)) is not None:
            options.setdefault("max_steps", limit)
        self.native = _native.Recipe(env_id, to_json({**interpreter, **options}), model._built() if model else None)
        self.process = os.getpid()

        facts = json.loads(self.native.facts())
        # A file's id is now its absolute path.
        self.id: str = facts["id"]
        self.source: str | Pomdp = model or self.id
        self.given_options = dict(options)
        self.native_spaces = native_spaces
        self.options: dict[str, Any] = facts["options"]
        self.problem: dict[str, Any] = facts["problem"]
        self.has_start: bool = facts["has_start"]
        self.max_steps: int = facts["max_steps"]
        # Those of a `gym:ID` are the indices of their grid, unless the caller asks.
        wants_real = not env_id.startswith("gym:") if native_spaces is None else native_spaces
        self.is_real = bool(wants_real) and "real_actions" in self.problem
        if "real_actions" in self.problem and not self.is_real and len(self.problem["actions"]) == 1:
            raise InputError("the real actions have too many components for a grid; add `native_spaces=True`")
        warn(facts["notes"])

    def __reduce__(self) -> tuple[Any, ...]:
        return Recipe, (self.source, {**self.given_options, "native_spaces": self.native_spaces})

    def is_foreign(self) -> bool:
        """Whether its environments run in a process that belongs to the one which this was forked from."""
        return self.id.startswith("gym:") and self.process != os.getpid()

    def anew(self) -> "Recipe":
        return Recipe(*self.__reduce__()[1])

    def note_reset(self) -> None:
        RESET_RECIPES.pop(id(self), None)
        RESET_RECIPES[id(self)] = self

    def observation_space(self) -> gymnasium.Space[Any]:
        return problems.observation_space(self.problem["observations"], self.has_start)

    def action_space(self) -> gymnasium.Space[Any]:
        if self.is_real:
            return problems.real_action_space(self.problem)
        return gymnasium.spaces.Discrete(len(self.problem["actions"]))

    def shown_problem(self) -> dict[str, Any]:
        """The problem, which has real actions only if its environments take them."""
        return {key: value for key, value in self.problem.items() if key != "real_actions" or self.is_real}

    def observation_names(self) -> list[str] | None:
        names = self.problem["observations"].get("discrete")
        return names and names + ["start"] * self.has_start
