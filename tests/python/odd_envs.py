"""Gymnasium environments with unusual spaces or bad manners."""

import os
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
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


class Echo(gym.Env):
    """Pays the sum of the action that it is sent, and then spoils that action."""

    ACTIONS = {
        "box": spaces.Box(np.float32([-1, 0]), np.float32([1, 4])),
        "whole": spaces.Box(0, 3, (1,), "int64"),
        "tuple": spaces.Tuple([spaces.Discrete(2), spaces.Discrete(3, start=10)]),
        "dict": spaces.Dict({"gear": spaces.Discrete(2), "pedal": spaces.Box(0, 1, (1,))}),
        "unbounded": spaces.Box(-np.inf, np.inf, (1,)),
    }

    def __init__(self, actions="tuple"):
        self.observation_space, self.action_space = spaces.Discrete(1), self.ACTIONS[actions]
        self.note("made")

    def note(self, event):
        with open("events.log", "a") as log:
            print(event, file=log)

    def reset(self, seed=None, options=None):
        self.steps = 0
        return 0, {}

    def step(self, action):
        assert self.action_space.contains(action), action
        parts = action.values() if isinstance(action, dict) else action if isinstance(action, tuple) else [action]
        reward = sum(float(np.sum(part)) for part in parts)
        for part in parts:
            if isinstance(part, np.ndarray):
                part *= 0
        self.steps += 1
        return 0, reward, False, False, {"is_success": self.steps == 2, "late": self.steps > 4}

    def close(self):
        self.note("closed")


gym.register("Echo-v0", Echo, max_episode_steps=5)


class Masked(gym.Env):
    """Pays the number of the action, and forbids a random one at each step."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(3)

    def __init__(self, pause=0.0):
        self.pause = pause

    def info(self):
        self.forbidden = self.np_random.integers(3)
        return {"action_mask": np.int8(np.arange(3) != self.forbidden)}

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        return 0, self.info()

    def step(self, action):
        assert action != self.forbidden
        time.sleep(self.pause)
        return 0, float(action), False, False, self.info()


gym.register("Masked-v0", Masked, max_episode_steps=10)


class Waiting(gym.Env):
    """A step writes the file `waiting`, and waits for the file `go-on`."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(1)

    def reset(self, seed=None, options=None):
        return 0, {}

    def step(self, action):
        Path("waiting").touch()
        while not Path("go-on").exists():
            time.sleep(0.01)
        return 0, 1.0, False, False, {}


gym.register("Waiting-v0", Waiting)
