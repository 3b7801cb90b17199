"""Gymnasium environments with unusual spaces or bad manners."""

import os
import time
from pathlib import Path

import gymnasium as gym
from gymnasium import spaces

SPACES = {
    "discrete": spaces.Discrete(3, start=-1),
    "multi": spaces.MultiDiscrete([2, 3], start=[1, 5]),
    "tuple": spaces.Tuple([spaces.Discrete(2), spaces.MultiBinary(2)]),
    "dict": spaces.Dict({"a": spaces.Box(0, 1, (2,)), "b": spaces.Discrete(4)}),
    "image": spaces.Box(0, 255, (2, 2, 3), "uint8"),
}


class Odd(gym.Env):
    def __init__(self, space="discrete", fault=""):
        self.observation_space, self.action_space, self.fault = SPACES[space], spaces.Discrete(2, start=7), fault

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.observation_space.seed(seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        assert action in (7, 8)
        if self.fault == "prints":
            os.write(1, b"chatter " * 2000)
        elif self.fault == "raises":
            raise ValueError("the wheels came off")
        elif self.fault == "dies":
            os._exit(3)
        elif self.fault == "hangs":
            Path("pid").write_text(str(os.getpid()))
            time.sleep(600)
        return self.observation_space.sample(), 1.0, False, False, {}


gym.register("Odd-v0", Odd, max_episode_steps=5)
