"""Gymnasium environments whose best returns are known, and which are easy to get wrong in silence."""

from pathlib import Path

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class Kiln(gym.Env):
    """Load (−1), fire (−1), unload (+8), each only in its turn; or wait. So 30 steps earn at most 60.

    `cost` is taken off every reward. The mask is given by `where`: a method, `info` or the observation.
    """

    action_space = spaces.Discrete(4)

    def __init__(self, where="method", cost=0.0):
        self.where, self.cost = where, cost
        self.observation_space = spaces.Discrete(3)
        if where == "observation":
            self.observation_space = spaces.Dict(stage=spaces.Discrete(3), action_mask=spaces.MultiBinary(4))
        if where == "method":
            self.action_masks = self.allowed

    def allowed(self):
        return np.int8([action in (self.stage, 3) for action in range(4)])

    def show(self):
        if self.where == "observation":
            return {"stage": self.stage, "action_mask": self.allowed()}, {}
        return self.stage, {"action_mask": self.allowed()} if self.where == "info" else {}

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.stage = 0
        return self.show()

    def step(self, action):
        assert self.allowed()[action]
        self.stage = (self.stage + (action != 3)) % 3
        observation, info = self.show()
        return observation, [-1, -1, 8, 0][action] - self.cost, False, False, info


gym.register("Kiln-v0", Kiln, max_episode_steps=30)


class Cups(gym.Env):
    """A coin stays under the red cup or the blue. The cups are shuffled in sight, and the last find is shown too.

    Neither part of the observation says anything alone. After one guess every step can pay: 14.5 in 15 steps.
    """

    observation_space, action_space = spaces.Discrete(4), spaces.Discrete(2)

    def show(self, found):
        self.red_side = int(self.np_random.integers(2))
        return 2 * self.red_side + found

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.is_under_red = self.np_random.random() < 0.5
        return self.show(False), {}

    def step(self, action):
        found = bool((action == self.red_side) == self.is_under_red)
        return self.show(found), float(found), False, False, {}


gym.register("Cups-v0", Cups, max_episode_steps=15)


class Tip(gym.Env):
    """A tip at reset is right four times in five. One blank step later, the right bet pays 1."""

    observation_space, action_space = spaces.Discrete(3), spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.winner, self.is_due = int(self.np_random.integers(2)), False
        return self.winner if self.np_random.random() < 0.8 else 1 - self.winner, {}

    def step(self, action):
        is_over, self.is_due = self.is_due, True
        return 2, float(is_over and action == self.winner), is_over, False, {}


gym.register("Tip-v0", Tip, max_episode_steps=5)


class Sloppy(gym.Env):
    """Gives what its space does not promise. It leaves the files `stepped` and `closed`."""

    action_space = spaces.Discrete(2)

    def __init__(self, fault=""):
        self.fault = fault
        is_image = fault in ("scaled", "nan", "channels")
        self.observation_space = (
            spaces.Box(0, 255, (4, 5, 3), np.uint8) if is_image else spaces.Box(-np.inf, np.inf, (1,), np.float64)
        )

    def show(self):
        bit = (np.random.default_rng() if self.fault == "unseeded" else self.np_random).random()
        images = {"scaled": np.full((4, 5, 3), bit), "nan": np.full((4, 5, 3), np.nan)}
        images["channels"] = np.zeros((3, 4, 5), np.uint8)
        return images.get(self.fault, np.array([bit + 3e10 * (self.fault == "offset")]))

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        return self.show(), {}

    def step(self, action):
        Path("stepped").touch()
        reward = {"boxed": np.ones(1), "two rewards": np.ones(2)}.get(self.fault, 1.0)
        return self.show(), reward, False, False, {}

    def close(self):
        Path("closed").touch()


gym.register("Sloppy-v0", Sloppy, max_episode_steps=10)
