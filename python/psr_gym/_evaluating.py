"""Measuring a policy in an environment."""

import inspect
import os
import statistics
from collections.abc import Mapping
from typing import Any

import gymnasium

from psr_gym import _program
from psr_gym._errors import InputError
from psr_gym._options import whole_number
from psr_gym._players import as_player, model_file
from psr_gym._policy import Policy
from psr_gym._registration import make
from psr_gym._searching import Search
from psr_gym._simulators import is_simulator
from psr_gym._sources import Source, handed

MOST_EPISODES = 10_000_000
# That of a Gymnasium environment, which has none of its own.
USUAL_DISCOUNT = 0.99
# Where it has no time limit either, an episode is cut after so many steps.
USUAL_STEPS = 1_000


def evaluate(
    policy: Any,
    env: Source,
    episodes: int = 1000,
    seed: int = 0,
    *,
    discount: float | None = None,
    env_options: Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> dict[str, Any]:
    """Runs `policy` for so many `episodes`, and gives what `psr-gym eval --json` does. `env` is as for `train`.

    `policy` is a `Policy` or a model file. It may also be a `Search`, or any object or function that `assess` takes;
    there are then only `return`, `return_se`, `total_reward`, `episode_steps`, `discount` and `seed`.
    """
    episodes, seed = whole_number(episodes, "episodes", 1, MOST_EPISODES), whole_number(seed, "seed", 0)
    options = {**(env_options or {}), **({} if discount is None else {"discount": discount})}
    if not isinstance(policy, Policy | str | os.PathLike):
        return play(as_player(policy), env, options, episodes, seed)

    with model_file(policy) as path, handed(env, options) as source:
        arguments = ["eval", "--json", f"--episodes={episodes}", f"--seed={seed}", *source.flags, "--", path, source.id]
        return dict(_program.call(arguments, quiet=quiet, **source.serving))


def play(player: Any, source: Any, options: dict[str, Any], episodes: int, seed: int) -> dict[str, Any]:
    if isinstance(source, gymnasium.Env) or (callable(source) and not is_simulator(source)):
        if unusable := options.keys() - {"discount", "max_steps"}:
            raise InputError(
                f"option `{min(unusable)}` cannot be applied to this environment; apply it when you make it"
            )
        env = source if isinstance(source, gymnasium.Env) else source()
    else:
        env = make(source, **options)
    discount = options.get("discount", getattr(env.unwrapped, "discount", USUAL_DISCOUNT))
    own_limit = getattr(env.spec, "max_episode_steps", None) or getattr(env.unwrapped, "max_steps", USUAL_STEPS)
    limit = whole_number(options.get("max_steps", own_limit), "max_steps", 1)

    rewards = [episode(player, env, None if number else seed, limit) for number in range(episodes)]
    returns = [sum(reward * discount**step for step, reward in enumerate(each)) for each in rewards]
    return {
        "seed": seed,
        "discount": discount,
        "return": statistics.fmean(returns),
        "return_se": statistics.stdev(returns) / episodes**0.5 if episodes > 1 else None,
        "total_reward": statistics.fmean(map(sum, rewards)),
        "episode_steps": statistics.fmean(map(len, rewards)),
    }


def episode(player: Any, env: gymnasium.Env[Any, Any], seed: int | None, limit: int) -> list[float]:
    """The rewards of one."""
    takes_mask = "mask" in inspect.signature(player.act).parameters
    seen, info = env.reset(seed=seed)
    player.reset(seen, **({"seed": seed} if isinstance(player, Search) else {}))
    rewards = []
    for _ in range(limit):
        action = player.act(mask=info.get("action_mask")) if takes_mask else player.act()
        seen, reward, terminated, truncated, info = env.step(action)
        rewards.append(float(reward))
        if terminated or truncated:
            break
        player.observe(action, seen)
    return rewards
