"""Planning while acting, in a simulator."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from psr_gym import _native
from psr_gym._env import SEEDS, Env
from psr_gym._errors import InputError, warn
from psr_gym._forms import FlatForm, Names
from psr_gym._options import to_json, whole_number
from psr_gym._recipe import EnvId, Recipe
from psr_gym._simulator_env import SimulatorEnv
from psr_gym._simulator_spaces import ObservationForm
from psr_gym._simulators import Simulator, checked, is_simulator

SURPRISE = (
    "no particle explained an observation, so the belief was made anew, and may be poor; "
    "if this is common, give the simulator a `likelihood`, or the search more `simulations`"
)


def search(
    simulator: Simulator | EnvId | gymnasium.Env[Any, Any],
    simulations: int | None = None,
    seed: int = 0,
    *,
    time: float | None = None,
    jobs: int | None = None,
    **options: Any,
) -> "Search":
    """A policy that plans before each action: in a `Simulator`, a `Pomdp`, a built-in problem or a model file.

    Each search has so many `simulations`, by default 1,000. One is as many calls of the simulator as there are steps
    until the discount leaves a twentieth. With `time` it stops after so many seconds, and results do not repeat.
    Unless the simulator is in Python, it uses `jobs` threads, by default all. `options` are the environment's.
    """
    seed = whole_number(seed, "seed", 0, SEEDS - 1)
    if time is not None and not (isinstance(time, int | float) and time > 0):
        raise InputError(f"`time` is {time!r}; expected a number of seconds above 0")
    threads = None if jobs is None else whole_number(jobs, "jobs", 1)
    budget = {"simulations": simulations, "seconds": time, "threads": threads}

    source: Any = simulator.unwrapped if isinstance(simulator, gymnasium.Env) else simulator
    if isinstance(source, SimulatorEnv):
        source, options = source.simulator, {"discount": source.discount, **options}
    if isinstance(source, Env):
        source, options = source._recipe.source, {**source._recipe.given_options, **options}
    if isinstance(source, gymnasium.Env):
        raise InputError(f"{source} cannot be stepped from any state; write it as a `psr_gym.Simulator`, or `train`")
    if is_simulator(source):
        return in_python(source, options, to_json({**budget, "threads": 1}), seed)

    recipe = Recipe(source, options)
    form = FlatForm(recipe.problem, may_be_codes=False, is_real=False)
    searcher = _native.Searcher.of_recipe(recipe.native, to_json(budget), seed)
    return Search(searcher, form.actions, recipe.problem["discount"], form)


def in_python(simulator: Any, options: dict[str, Any], budget: str, seed: int) -> "Search":
    if unknown := options.keys() - {"discount"}:
        raise InputError(f"option `{min(unknown)}` is not one of `search`, nor a simulator's `discount`")
    actions, discount = checked(simulator, options.get("discount"))
    form = ObservationForm(simulator, len(actions))
    if form.has_fractions and not getattr(simulator, "likelihood", None):
        fix = "give the simulator a `likelihood(action, state, observation)`, or round them to a few symbols"
        raise InputError(f"the simulator's observations are real numbers, which never repeat; {fix}")
    searcher = _native.Searcher.of_object(simulator, actions, discount, budget, seed)
    return Search(searcher, Names(actions, "action", may_be_codes=False), discount, form)


class Search:
    """What `search` gives. Call `reset` at the start of each episode, and then `act` and `observe` in turn.

    An action is an index into `action_names`, or its name. An observation is as the simulator gives it, or as its
    environment from `make` does.
    """

    def __init__(
        self, searcher: _native.Searcher, actions: Names, discount: float, form: FlatForm | ObservationForm
    ) -> None:
        self.action_names = list(actions.names)
        """What each action is called."""
        self.discount = discount
        """The discount of the return that it seeks."""
        self.choices = {"leaves": searcher.leaves()}
        """Where it gets the values of the states at which it stops looking ahead."""
        self._searcher, self._actions, self._form = searcher, actions, form

    def reset(self, observation: Any = None, *, seed: int | None = None) -> None:
        """Starts an episode with its first observation, if there is one. A `seed` starts its random choices anew."""
        form, first = self._form, observation
        if observation is not None:
            first = form.first_observation(observation) if isinstance(form, FlatForm) else form.own(observation)
        chosen_seed = None if seed is None else whole_number(seed, "seed", 0, SEEDS - 1)
        self._searcher.reset(None if first is None else (first,), chosen_seed)

    def act(self, mask: Any = None) -> int:
        """Searches, and gives the best action. `mask` says which are allowed, as `info["action_mask"]` does."""
        return self._searcher.act(None if mask is None else np.ravel(mask).astype(bool).tolist())

    def observe(self, action: Any, observation: Any, reward: float | None = None) -> None:
        """Takes in the action that was taken, which need not be the one chosen, and the observation that followed.

        An observation that holds NaN is missing, and so is None unless the simulator gives that too.
        The reward is not used.
        """
        index = whole_number(self._actions.index(action), "action", 0, len(self.action_names) - 1)
        surprises = self.surprises
        self._searcher.observe(index, self._known(observation))
        warn([SURPRISE] * (self.surprises > surprises))

    def _known(self, observation: Any) -> tuple[Any] | None:
        """As the native module takes it."""
        form = self._form
        if observation is None:
            return (None,) if isinstance(form, ObservationForm) and "None" in form.symbols else None
        is_real = isinstance(observation, float | np.floating | np.ndarray) and np.result_type(observation).kind == "f"
        if is_real and np.isnan(observation).any():
            return None
        return (form.observation(observation) if isinstance(form, FlatForm) else form.own(observation),)

    @property
    def action_values(self) -> NDArray[np.float64] | None:
        """After `act`, what the search expects of each action. It looks hardest at the best, so trust that most."""
        values = self._searcher.action_values()
        return None if values is None else np.array(values)

    @property
    def value(self) -> float | None:
        """After `act`, the discounted return that the search expects from here."""
        return max(self._searcher.action_values() or [], default=None)

    @property
    def particles(self) -> tuple[list[Any], NDArray[np.float64]] | None:
        """The belief in a Python simulator: states, which must not be changed, and their weights."""
        found = self._searcher.particles()
        return None if found is None else (found[0], np.array(found[1]))

    @property
    def surprises(self) -> int:
        """The steps of this episode whose observation no particle explained."""
        return self._searcher.surprises()

    def __reduce__(self) -> Any:
        raise InputError("a search holds no model to save; call `search` again where it is needed")
