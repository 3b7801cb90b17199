"""An environment and an agent of your own: learn the first, and enter the second in a suite beside `tpsr-em`."""

from collections import defaultdict
from typing import Any

import gymnasium as gym
import numpy as np

import psr_gym

DARK = 2


class Doors(gym.Env[Any, Any]):
    """A lamp shows which of two doors pays, and goes dark. Two steps later, the action opens a door."""

    observation_space = gym.spaces.Discrete(3)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        self.door, self.steps = int(self.np_random.integers(2)), 0
        return self.door, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        self.steps += 1
        is_last = self.steps == 3
        return DARK, float(is_last and action == self.door), is_last, False, {}


class LastSeen:
    """Takes the action that has paid most after the present observation. It has no memory, so it must guess here."""

    def train(self, env: psr_gym.TrainingEnv, steps: int, seed: int) -> "LastSeen":
        self.rewards: dict[int, Any] = defaultdict(lambda: np.zeros(gym.spaces.flatdim(env.action_space)))
        observation, _ = env.reset()
        for _step in range(steps):
            action = env.action_space.sample()
            following, reward, terminated, truncated, _ = env.step(action)
            self.rewards[observation][action] += reward
            observation = env.reset()[0] if terminated or truncated else following
        return self

    def reset(self, observation: int) -> None:
        self.observation = observation

    def act(self) -> int:
        return int(self.rewards[self.observation].argmax())

    def observe(self, action: int, observation: int) -> None:
        self.observation = observation


# A suite's jobs run in other processes, which find the environment by this id.
gym.register("Doors-v0", "own_problem:Doors")

if __name__ == "__main__":
    policy = psr_gym.train(Doors(), agent="tpsr-em", steps=5000)
    policy.reset(1)
    policy.observe(0, DARK)
    policy.observe(0, DARK)
    print(f"After lamp 1, the policy opens door {policy.act()} and expects {policy.value:.2f}.")

    env = {"id": "gym:own_problem:Doors-v0", "name": "doors"}
    results = psr_gym.run(
        {"name": "doors", "seeds": 1, "train_steps": 5000, "env": env, "agent": ["tpsr-em", LastSeen]}
    )
    for row in results:
        print(f"{row['agent']} earns {row['total_reward']:.2f} an episode.")
