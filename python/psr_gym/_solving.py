"""Planning in a known model."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium

from psr_gym import _native
from psr_gym._env import Env
from psr_gym._errors import InputError, warn
from psr_gym._options import whole_number
from psr_gym._policy import Policy
from psr_gym._recipe import EnvId, Recipe
from psr_gym._tables import by_state

MOST_THREADS = 1024
MOST_SECONDS = 1e9
MOST_STEPS = 100_000

Known = EnvId | gymnasium.Env[Any, Any]


def solve(
    env: Known | Sequence[Known],
    precision: float | None = None,
    *,
    horizon: int | None = None,
    terminal_values: Any = None,
    time: float | None = None,
    planner: str = "gap",
    jobs: int | None = None,
    **options: Any,
) -> Policy:
    """Plans in a `Pomdp`, a classic problem, or a .pomdp or .pomdpx file. `options` are the environment's.

    The optimal return lies between the policy's `lower` and `upper`. Planning stops when those are within `precision`,
    or after `time` seconds: by default ten or so, or five times that with a precision. It uses `jobs` threads.

    With a `horizon` it plans for so many steps, and the discount may be 1. A list has a model for each step.
    `terminal_values` say what each state is worth after the last: as a list, or as a dict by name.
    """
    for name, limit, most in [("precision", precision, math.inf), ("time", time, MOST_SECONDS)]:
        if limit is not None and not (isinstance(limit, int | float) and 0 < limit <= most):
            raise InputError(f"`{name}` is {limit!r}; expected a number above 0")
    if jobs is not None and not (isinstance(jobs, int) and 0 < jobs <= MOST_THREADS):
        raise InputError(f"`jobs` is {jobs!r}; expected a whole number from 1 to {MOST_THREADS}")
    if isinstance(env, list | tuple):
        if not env or horizon not in (None, len(env)):
            raise InputError(f"there are {len(env)} models, and `horizon` is {horizon!r}; give one for each step")
        horizon = len(env)
    if horizon is None and terminal_values is not None:
        raise InputError("`terminal_values` come after the last step; give a `horizon`")

    models = [tables_of(each, options) for each in (env if isinstance(env, list | tuple) else [env])]
    if terminal_values is not None:
        terminal_values = by_state(terminal_values, "terminal_values", models[0].state_names()).tolist()
    request = {
        "planner": planner,
        "precision": precision,
        "time": time,
        "jobs": jobs or len(os.sched_getaffinity(0)),
        "horizon": None if horizon is None else whole_number(horizon, "horizon", 1, MOST_STEPS),
        "terminal_values": terminal_values,
    }
    model, lower, upper = _native.solve(models, request)
    if precision is not None and upper - lower > precision:
        warn([f"the gap is {upper - lower:.3g}, short of the precision; give more `time`, or a larger `precision`"])
    policy = Policy(model)
    policy.lower, policy.upper = lower, upper
    return policy


def tables_of(env: Any, options: Mapping[str, Any]) -> _native.Tables:
    if not isinstance(env, gymnasium.Env):
        recipe = Recipe(env, options)
    elif isinstance(env.unwrapped, Env):
        recipe = Recipe(env.unwrapped._recipe.source, {**env.unwrapped._recipe.given_options, **options})
    else:
        raise InputError(f"{env} has no tabular model; use a classic problem or a model file, or else `train`")
    if (tables := recipe.native.tables()) is None:
        fix = "use a classic problem or a model file, without noise, flicker or sticky actions"
        raise InputError(f"`{recipe.id}` has no tabular model; {fix}")
    return tables
