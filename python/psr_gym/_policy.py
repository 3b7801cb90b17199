"""A learned or planned policy, which runs in this process."""

import contextlib
import copy
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from psr_gym import _native
from psr_gym._env import SEEDS, Env
from psr_gym._errors import InputError, warn
from psr_gym._forms import FlatForm, GymnasiumForm
from psr_gym._models import Hmm, Tpsr
from psr_gym._options import whole_number
from psr_gym._recipe import RESET_RECIPES, Recipe
from psr_gym._tables import by_state
from psr_gym._vector_env import VectorEnv
from psr_gym_bridge.structure import rebuild_space

Form = FlatForm | GymnasiumForm
UNMATCHED = (
    "this policy's actions and observations are numbered in the order of its own names, which a log sorts; "
    "if the environment has another order, use `policy.for_env(env)`"
)


@dataclass
class Episode:
    """Where one copy of an environment stands, between calls of `Policy.predict`."""

    actor: _native.Actor
    last_action: int | list[float] | None = None


class Policy:
    """What `train`, `fit`, `solve` and `load` give.

    Call `reset` at the start of each episode, and then `act` and `observe` in turn.

    A policy that was trained in a Gymnasium environment takes and gives members of that one's spaces. For any other,
    an action or a symbol is its index in `action_names` or `observation_names`; but if those names are all numbers, as
    the codes of a log are, it is that number. Names are taken too. A real action is an array. A real observation
    is one too, or a dict or a row of a data frame that holds its `columns`.
    """

    def __init__(self, model: _native.Model) -> None:
        self.choices: dict[str, str] = model.choices()
        """What the agent chose from the data, and why."""
        self.assessment: dict[str, Any] | None = json.loads(model.assessment())
        """After `fit`, what its log says of it, as `assess` gives that."""
        self.lower: float | None = None
        """After `solve`, a lower bound on the optimal return."""
        self.upper: float | None = None
        """After `solve`, an upper bound on it."""
        self._model = model
        problem = json.loads(model.problem())
        self.observes_reward: bool = bool(problem.get("without_reward"))
        """Whether `observe` needs the reward."""
        self._learned: dict[str, Any] = problem.get("without_reward") or problem
        self._predicted_runs = 0
        self._take_own_form()

    def _take_own_form(self) -> None:
        # The Gymnasium spaces, or the problem, of an environment that the policy has been matched to.
        self._matched: tuple[Any, ...] | dict[str, Any] | None = None
        if structure := self._learned.get("structure"):
            try:
                spaces = rebuild_space(structure["observations"]), rebuild_space(structure["actions"])
            except (AssertionError, AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
                cause = f"the model file is damaged: its `structure` describes no Gymnasium spaces ({error!r})"
                raise InputError(f"{cause}; copy or save it again") from None
            try:
                return self._match(spaces)
            except InputError:
                # Options such as `flicker` have made other spaces of Gymnasium's.
                pass
        self._take_form(FlatForm(self._learned, may_be_codes=True, is_real="real_actions" in self._learned))

    def _match(self, target: tuple[Any, ...] | dict[str, Any]) -> None:
        """Takes the form of Gymnasium's observation and action spaces, or of one of psr-gym's problems."""
        if isinstance(target, tuple):
            self._take_form(GymnasiumForm(target[0], target[1], self._learned))
        else:
            self._take_form(FlatForm(target, may_be_codes=False, is_real="real_actions" in target))
        self._matched = target

    def _take_form(self, form: Form) -> None:
        self._actor, warnings = self._model.actor(json.dumps(form.problem))
        self._form = form
        # In Python, an environment's actions and symbols are codes anyway.
        warn(warning for warning in warnings if "are codes" not in warning)

    def _problem_of(self, recipe: Recipe) -> dict[str, Any]:
        """The problem, with the start as a symbol if the data that this policy learned from had it as one."""
        problem = recipe.shown_problem()
        names, learned = problem["observations"].get("discrete"), self._learned["observations"].get("discrete")
        if not (recipe.has_start and names and learned):
            return problem
        code = str(len(names))
        start = code if all(name.isdigit() for name in names) else "start"
        has_learned = start not in names and code not in names and (start in learned or code in learned)
        return {**problem, "observations": {"discrete": [*names, start]}} if has_learned else problem

    def for_env(self, env: gymnasium.Env[Any, Any] | VectorEnv) -> "Policy":
        """The same policy with the actions and observations of `env`, which are matched by name as in `psr-gym eval`.

        On an observation that it never saw, its state then stays as it is.
        """
        if not isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv):
            raise InputError(f"`env` is {env!r}; expected a Gymnasium environment")
        matched, own = copy.copy(self), env.unwrapped
        spaces = [
            getattr(env, f"single_{name}", None) or getattr(env, name) for name in ("observation_space", "action_space")
        ]
        if isinstance(own, Env | VectorEnv) and spaces == [own._recipe.observation_space(), own._recipe.action_space()]:
            matched._match(self._problem_of(own._recipe))
        else:
            matched._match(tuple(spaces))
        return matched

    def reset(self, observation: Any = None, *, seed: int | None = None) -> None:
        """Starts an episode with its first observation, if there is one.

        A few policies draw actions at random. After `seed=S`, by default 0, they do so as in `psr-gym eval --seed S`.
        """
        if self._may_follow_env and self._is_start(observation):
            self._follow_env()
        first = None if observation is None else self._form.first_observation(observation)
        self._actor.reset(first, None if seed is None else whole_number(seed, "seed", 0, SEEDS - 1))

    @property
    def _may_follow_env(self) -> bool:
        return self._matched is None and isinstance(self._form, FlatForm) and not self._form.actions.are_codes

    def _is_start(self, observation: Any) -> bool:
        """Whether it is what one of psr-gym's environments gives where its problem shows nothing at reset."""
        symbols = self.observation_names
        if symbols is None or not isinstance(observation, int | np.integer):
            return observation is not None and symbols is None and self._form.first_observation(observation) is None
        # The log may lack some of the environment's symbols, or have the start among its own.
        recipes = (recipe for recipe in RESET_RECIPES.values() if recipe.has_start)
        starts = {len(names) - 1 for recipe in recipes if (names := recipe.observation_names())}
        symbol = int(observation)
        return symbol in starts and (symbol >= len(symbols) or "start" in symbols)

    def _follow_env(self) -> bool:
        """Takes the order of names of the environment that was reset last, among those that have this policy's.

        A log sorts its names, so their order may not be an environment's. Gives whether there is such an environment.
        """
        for recipe in reversed(list(RESET_RECIPES.values())):
            with contextlib.suppress(InputError):
                self._match(self._problem_of(recipe))
                return True
        return False

    def act(self, mask: Any = None) -> Any:
        """Chooses an action. `mask` says which are allowed, as `info["action_mask"]` does."""
        return self._form.action(self._choose(self._actor, mask))

    def _choose(self, actor: _native.Actor, mask: Any) -> int | list[float]:
        return actor.act() if mask is None else actor.act_among(self._form.allowed(mask))

    def observe(self, action: Any, observation: Any, reward: float | None = None) -> None:
        """Takes in the action that was taken, which need not be the one chosen, and the observation that followed.

        An observation that is None or holds NaN is missing, as in a log: the state then moves on by the action alone.
        The reward is used only by a policy that learned with `observe_reward`.
        """
        self._actor.observe(self._form.native_action(action), self._native_observation(observation), reward)

    def _native_observation(self, observation: Any) -> Any:
        is_missing = observation is None or (isinstance(observation, float) and math.isnan(observation))
        return None if is_missing else self._form.observation(observation)

    @property
    def state(self) -> NDArray[np.float64] | None:
        """The present belief, predictive state or memory. A belief can be set: to a list, or to a dict by name."""
        return self._actor.state()

    @state.setter
    def state(self, belief: Any) -> None:
        names = self.state_names
        self._actor.set_state([] if names is None else by_state(belief, "state", names).tolist())

    @property
    def state_names(self) -> list[str] | None:
        """What each state of a belief is called."""
        return self._model.state_names()

    @property
    def horizon(self) -> int | None:
        """The steps that it was planned for. After the last, it goes on from the first with the belief that it has."""
        return self._model.horizon()

    @property
    def step(self) -> int:
        """The step of its horizon that it stands at, from 0. It can be set."""
        return self._actor.step()

    @step.setter
    def step(self, step: int) -> None:
        self._actor.set_step(whole_number(step, "step", 0))

    @property
    def action_values(self) -> NDArray[np.float64] | None:
        """For each of `action_names`, the discounted return that it expects from taking that now."""
        return self._actor.action_values()

    @property
    def vectors(self) -> NDArray[np.float64] | None:
        """A plan's α-vectors at this step: `[vectors, states]`. It acts by the best for its `state`."""
        found = self._actor.vectors()
        return None if found is None else found[1]

    @property
    def vector_actions(self) -> list[str] | None:
        """The name of the action of each of `vectors`."""
        found, names = self._actor.vectors(), self.action_names
        return None if found is None else [names[action] for action in found[0]]

    @property
    def value(self) -> float | None:
        """The discounted return that the policy expects from here."""
        return self._actor.value()

    def forecast(self, action: Any) -> NDArray[np.floating[Any]] | None:
        """The next observation if `action` is taken: a chance for each of `observation_names`, or else its mean."""
        return self._actor.forecast(self._form.native_action(action))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """Stable-Baselines3's way to act, on one observation or a batch. It gives the actions and the next `state`.

        Pass that state back in, with the observations that followed those actions: it is the policy's memory, and is
        updated in place. `episode_start` marks new episodes. `deterministic` has no effect. `action_masks` says which
        actions are allowed, for each observation.
        """
        if state is None and self._may_follow_env and self._model.is_from_log() and not self._follow_env():
            warn([UNMATCHED])
        is_batch = self._form.is_batch(observation)
        observations = unstack(observation) if is_batch else [observation]
        episodes = [self._new_episode() for _ in observations] if state is None else state
        starts = [False] * len(observations) if episode_start is None else np.ravel(episode_start)
        is_ours = isinstance(episodes, list) and all(isinstance(episode, Episode) for episode in episodes)
        if not (is_ours and len(episodes) == len(starts) == len(observations)):
            expected = f"expected the last call's `state`, and a flag for each of the {len(observations)} observations"
            raise InputError(f"`state` or `episode_start` does not fit; {expected}")

        masks = (
            [None] * len(observations) if action_masks is None else np.reshape(action_masks, (len(observations), -1))
        )
        actions = []
        for episode, seen, is_start, mask in zip(episodes, observations, starts, masks):
            if episode.last_action is None or is_start:
                episode.actor.reset(self._form.first_observation(seen), None)
            else:
                episode.actor.observe(episode.last_action, self._native_observation(seen))
            episode.last_action = self._choose(episode.actor, mask)
            actions.append(self._form.action(episode.last_action))
        return np.array(actions) if is_batch else actions[0], episodes

    def _new_episode(self) -> Episode:
        self._predicted_runs += 1
        return Episode(self._actor.with_seed(self._predicted_runs - 1))

    @property
    def action_names(self) -> list[str]:
        """What each action is called. Real ones have names only on their grid."""
        return list(self._form.problem["actions"])

    @property
    def action_bounds(self) -> NDArray[np.float32] | None:
        """The low and high bound of each component, `[components, 2]`, if actions are real."""
        real = self._form.problem.get("real_actions")
        return np.array(real["bounds"], np.float32) if real else None

    @property
    def observation_names(self) -> list[str] | None:
        """What each observation is called, if they are discrete."""
        return copy.copy(self._form.problem["observations"].get("discrete"))

    @property
    def columns(self) -> dict[str, Any]:
        """What the log or environment called its "observation" and "action", each a list, and its "reward".

        A real observation or action has a name for each value. What had no name of its own is left out.
        """
        return copy.deepcopy(self._learned.get("columns", {}))

    @property
    def discount(self) -> float:
        """The discount of the problem that was learned."""
        return self._learned["discount"]

    @cached_property
    def model(self) -> Tpsr | Hmm | None:
        """The model that it plans in, or the first of several; None for a network. Its order is the training data's."""
        arrays = self._model.arrays()
        if arrays is None:
            return None
        return Tpsr(**arrays) if "operators" in arrays else Hmm(**arrays)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a .safetensors model file, which `load` and the command's `eval` and `predict` read."""
        self._model.save(os.fspath(path))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or copy holds what was learned, and where the present episode stands."""
        kept = {name: getattr(self, name) for name in ("choices", "lower", "upper", "_matched")}
        return {**kept, "model_file": self._model.to_bytes(), "episode": self._actor.episode()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Policy.__init__(self, _native.Model.from_bytes(state["model_file"]))
        self.choices, self.lower, self.upper = state["choices"], state["lower"], state["upper"]
        if state["_matched"] is not None:
            self._match(state["_matched"])
        if "episode" in state:
            self._actor.resume(state["episode"])

    def __repr__(self) -> str:
        symbols = self.observation_names
        observations = f"{len(symbols)} observations" if symbols else f"observations {self._learned['observations']}"
        actions = f"{len(self.action_names)} actions" if self.action_bounds is None else "real actions"
        return f"<psr_gym.Policy: {actions}, {observations}>"


def unstack(batch: Any) -> list[Any]:
    """The members of a batch of arrays, which may be nested in dicts and tuples."""
    if isinstance(batch, Mapping):
        return [dict(zip(batch, values)) for values in zip(*map(unstack, batch.values()))]
    return list(zip(*map(unstack, batch))) if isinstance(batch, tuple) else list(batch)
