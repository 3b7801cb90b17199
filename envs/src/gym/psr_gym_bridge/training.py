"""The environment that a Python agent trains in. The real one stays in psr-gym, which counts every step.

This side asks, with one byte, the number of a copy and an action, which is an index and then any real values:

- R resets the copy. The answer is a sight: 1 and a byte for each action, or 0 if all are allowed; then the observation.
- S takes the action. The answer is the reward, whether the episode terminated, whether it was cut, and a sight.
- C adds a copy. The answer is 1, or 0 if the environment has none to give.
- D says that training is done, and has no answer. In place of a copy it has 1 if the policy takes real actions.
"""

from __future__ import annotations

import copy
import struct
from typing import Any

import gymnasium
import numpy as np

from psr_gym_bridge import native
from psr_gym_bridge.channel import Channel

REQUEST = struct.Struct("<cII")
OUTCOME = struct.Struct("<d??")


class BudgetSpentError(RuntimeError):
    """A Python agent took a step beyond its budget."""


class Task:
    """What all copies share: the spaces, the budget, and the way to psr-gym."""

    def __init__(self, facts: dict[str, Any], channel: Channel, native_spaces: bool | str) -> None:
        """With `native_spaces` as "real", spaces stay flat, but real actions are a Box."""
        self.facts, self.channel, problem = facts, channel, facts["problem"]
        is_native = bool(native_spaces) and native_spaces != "real"
        self.observations = native.observation_form(problem, facts["has_start"], is_native)
        self.actions = native.action_form(problem, is_native, bool(native_spaces))
        self.components = self.actions.components if isinstance(self.actions, native.RealActions) else 0
        self.named_actions = len(problem["actions"])
        self.remaining: int = facts["steps"]
        self.copies = 1

    def ask(self, kind: bytes, number: int = 0, index: int = 0, values: bytes = b"") -> bytes:
        self.channel.reply(REQUEST.pack(kind, number, index) + values)
        answer = self.channel.message()
        if answer is None:
            raise SystemExit
        return answer


class TrainingEnv(gymnasium.Env[Any, Any]):
    """What an agent's `train(env, steps, seed)` gets. Its episodes come from the job's seed, not from `reset`'s."""

    def __init__(self, task: Task, number: int = 0) -> None:
        self._task, self._number, self._is_running = task, number, False
        self.observation_space = task.observations.space
        self.action_space = copy.deepcopy(task.actions.space)
        self.action_space.seed(task.facts["seed"] + number)
        self.discount: float = task.facts["problem"]["discount"]
        self._mask: Any = None

    @property
    def remaining(self) -> int:
        """The steps that are left in the budget, for all copies together."""
        return self._task.remaining

    def action_masks(self) -> Any:
        """Which actions are allowed now, as sb3-contrib's `MaskablePPO` asks."""
        return np.ones(self._task.named_actions, bool) if self._mask is None else self._mask.astype(bool)

    def copies(self, count: int) -> list[TrainingEnv]:
        """This environment and more with episodes of their own: `count` in all, or fewer if it cannot be copied."""
        copies = [self]
        while len(copies) < count and self._task.ask(b"C")[0]:
            copies.append(TrainingEnv(self._task, self._task.copies))
            self._task.copies += 1
        return copies

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._is_running = True
        return self._sight(self._task.ask(b"R", self._number))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("the agent took a step outside an episode; call `env.reset()` first")
        if self.remaining == 0:
            budget = self._task.facts["steps"]
            raise BudgetSpentError(f"the agent asked for more than its {budget} steps; stop when `env.remaining` is 0")
        answer = self._task.ask(b"S", self._number, *self._task.actions.encoded(action))
        self._task.remaining -= 1
        reward, terminated, truncated = OUTCOME.unpack_from(answer)
        self._is_running = not (terminated or truncated)
        observation, info = self._sight(answer[OUTCOME.size :])
        return observation, reward, terminated, truncated, info

    def _sight(self, encoded: bytes) -> tuple[Any, dict[str, Any]]:
        mask_end = 1 + encoded[0] * self._task.named_actions
        info = {"action_mask": np.frombuffer(encoded[1:mask_end], np.int8).copy()} if encoded[0] else {}
        self._mask = info.get("action_mask")
        return self._task.observations.member(encoded[mask_end:]), info
