"""Learning a policy, seeing how its log is read, and loading one."""

import contextlib
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from psr_gym import _native, _program
from psr_gym._logs import by_role, given_flags, log_files, reading_flags, require_log
from psr_gym._options import flags, whole_number
from psr_gym._players import model_file
from psr_gym._policy import Policy
from psr_gym._sources import Source, handed

MOST_STEPS = 100_000_000
MODEL = "model.safetensors"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `train`, once there was something to learn from."""

    def __init__(self, policy: Policy) -> None:
        super().__init__("the best policy so far is this exception's `policy`")
        self.policy = policy
        """The best policy so far."""


def train(
    env: Source,
    agent: str = "auto",
    steps: int = 100_000,
    seed: int = 0,
    *,
    discount: float | None = None,
    env_options: Mapping[str, Any] | None = None,
    start_from: Policy | str | os.PathLike[str] | None = None,
    data: Any = None,
    columns: Mapping[str, str | Sequence[str]] | str | None = None,
    layout: Literal["before", "after"] | None = None,
    quiet: bool = False,
    **options: Any,
) -> Policy:
    """Learns in an environment, within a budget of `steps`. `options` are the agent's.

    `env` is an id, a `Pomdp`, a `Simulator`, any `gymnasium.Env`, or a function that makes one. An object is stepped
    in this process, and is left open. A function lets agents step several copies at once, which is faster.

    `env_options` are those of a config's `[[env]]`. `quiet` hides the progress. `start_from` is a policy or a model
    file, which is kept unless a better one is found. `data` is a log whose steps cost no budget, read as by `fit` with
    `columns` and `layout`. Ctrl-C raises `Interrupted`, which holds the best policy so far.
    """
    steps, seed = whole_number(steps, "steps", 1, MOST_STEPS), whole_number(seed, "seed", 0)
    given = {**(env_options or {}), **({} if discount is None else {"discount": discount})}
    arguments = ["train", f"--agent={agent}", f"--steps={steps}", f"--seed={seed}", *flags("--agent-set", options)]
    arguments += given_flags({"columns": by_role(columns), "layout": layout})

    saved = contextlib.nullcontext() if start_from is None else model_file(start_from)
    with saved as start, log_files(data) as (paths, reword), handed(env, given) as source:
        arguments += [*given_flags({"from": start}), *(f"--data={path}" for path in paths), *source.flags]
        arguments += [] if source.serving else ["--instance=0"]
        return learn(arguments, source.id, quiet=quiet, reword=reword, may_finish=True, **source.serving)


def inspect(
    data: Any,
    *,
    columns: Mapping[str, str | Sequence[str]] | str | None = None,
    layout: Literal["before", "after"] | None = None,
    names: Mapping[str, Sequence[str]] | str | None = None,
    missing: Any = None,
    ends: Literal["terminal", "cut"] | None = None,
    extra_rows: Literal["drop", "keep"] | None = None,
    actions: Literal["discrete", "real"] | None = None,
    observe_reward: bool = False,
) -> dict[str, Any]:
    """Says how `fit` would read a log, with the keys of `psr-gym inspect --json`. The arguments are those of `fit`."""
    arguments = reading_flags(columns, layout, names, missing, ends, extra_rows, actions, observe_reward)
    with log_files(require_log(data)) as (paths, reword):
        return dict(_program.call(["inspect", "--json", *arguments, "--", *paths], quiet=True, reword=reword))


def fit(
    data: Any,
    agent: str | None = None,
    *,
    columns: Mapping[str, str | Sequence[str]] | str | None = None,
    layout: Literal["before", "after"] | None = None,
    names: Mapping[str, Sequence[str]] | str | None = None,
    missing: Any = None,
    ends: Literal["terminal", "cut"] | None = None,
    extra_rows: Literal["drop", "keep"] | None = None,
    actions: Literal["discrete", "real"] | None = None,
    observe_reward: bool = False,
    discount: float | None = None,
    caution: bool = True,
    seed: int = 0,
    quiet: bool = False,
    **options: Any,
) -> Policy:
    """Learns from a log: a path or a list of them, `minari:ID`, a pandas or polars frame, or a dict of arrays.

    The usual `agent` is "tpsr-em", or for real actions "auto". With `caution`, the policy departs from the log's
    only as far as the log shows a gain. Either way, its `assessment` says what the log shows.

    `columns` gives columns their roles where their names do not, as in `{"action": "choice", "episode": ["subject",
    "block"]}`. `layout` says whether a row's observation came before its action. `names` says what the codes 0, 1, … of
    the "action" or the "observation" stand for. `missing` has the cells that mean no value: one, a list, or some for
    each role, as in `{"action": -1}`. `ends` says what an episode's last row is where no column does, and `extra_rows`
    what to do with totals and a vector environment's fillers. `actions` says whether numbers are names or real values.
    `observe_reward` makes the last reward part of the observation. `quiet` hides the account of how the log was read.
    `options` are the agent's.
    """
    arguments = ["fit", f"--seed={whole_number(seed, 'seed', 0)}", *flags("--set", options)]
    arguments += [*given_flags({"agent": agent, "discount": discount}), *([] if caution else ["--no-caution"])]
    arguments += reading_flags(columns, layout, names, missing, ends, extra_rows, actions, observe_reward)
    with log_files(require_log(data)) as (paths, reword):
        return learn(arguments, *paths, quiet=quiet, reword=reword)


def learn(arguments: list[str], *sources: str, **how: Any) -> Policy:
    with tempfile.TemporaryDirectory(prefix="psr-gym-") as folder:
        path = Path(folder) / MODEL
        try:
            _program.call([*arguments, "--json", f"--out={path}", "--", *sources], **how)
        except KeyboardInterrupt:
            if path.exists():
                raise Interrupted(load(path)) from None
            raise
        return load(path)


def load(path: str | os.PathLike[str]) -> Policy:
    """Reads a model file from `Policy.save`, the command's `fit` or `train`, or a run folder. It runs no code."""
    return Policy(_native.Model.load(os.fspath(path)))
