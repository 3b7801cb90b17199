"""Policies as users give them: a `Policy`, a model file, or any object or function that acts."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from psr_gym._errors import InputError
from psr_gym._policy import Policy


@contextlib.contextmanager
def model_file(policy: Policy | str | os.PathLike[str]) -> Iterator[str]:
    """The path of a file that holds `policy`."""
    if not isinstance(policy, Policy):
        yield os.fspath(policy)
        return
    with tempfile.TemporaryDirectory(prefix="psr-gym-") as folder:
        policy.save(path := Path(folder) / "model.safetensors")
        yield str(path)


class Reactive:
    """Acts through a function of the latest observation, a memory and whether the episode has just begun."""

    def __init__(self, decide: Callable[[Any, Any, bool], tuple[Any, Any]]) -> None:
        self.decide = decide
        self.reset(None)

    def reset(self, observation: Any) -> None:
        self.seen, self.memory, self.is_first = observation, None, True
        self.chosen: list[Any] = []

    def act(self) -> Any:
        """The function is asked once for each observation."""
        if not self.chosen:
            action, self.memory = self.decide(self.seen, self.memory, self.is_first)
            self.chosen = [action]
        return self.chosen[0]

    def observe(self, _action: Any, observation: Any) -> None:
        self.act()
        self.seen, self.is_first, self.chosen = observation, False, []


def as_player(policy: Any) -> Any:
    """`policy`, with the methods `reset`, `act` and `observe`."""
    if all(hasattr(policy, method) for method in ("reset", "act", "observe")):
        return policy
    if hasattr(policy, "predict"):

        def predict(seen: Any, memory: Any, is_first: bool) -> Any:
            return policy.predict(seen, state=memory, episode_start=np.array([is_first]), deterministic=True)

        return Reactive(predict)
    if callable(policy):
        return Reactive(lambda seen, *_: (policy(seen), None))
    expected = "a `Policy`, a model file, a function, or an object with `reset`, `act` and `observe`"
    raise InputError(f"`policy` is {policy!r}; expected {expected}")
