"""Trains sb3-contrib's RecurrentPPO on one thread with the sizes of `ppo-gru`: recurrent_ppo.py ID STEPS SEED."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import popgym.wrappers
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

COPIES = 8
EVALUATION_EPISODES = 104


class Stopwatch:
    """Adds up the time that is spent in a function."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self.function, self.seconds = function, 0.0

    def __call__(self) -> Any:
        began = time.perf_counter()
        result = self.function()
        self.seconds += time.perf_counter() - began
        return result


def main() -> None:
    name, steps, seed = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    torch.set_num_threads(1)

    def make() -> Any:
        return gymnasium.wrappers.FlattenObservation(popgym.wrappers.PreviousAction(gymnasium.make(name).unwrapped))

    env: Any = make_vec_env(make, COPIES, seed=seed)
    env.step_wait = Stopwatch(env.step_wait)
    network = {"lstm_hidden_size": 64, "net_arch": [64, 64]}
    model = RecurrentPPO("MlpLstmPolicy", env, 1e-3, n_steps=128, batch_size=256, policy_kwargs=network, seed=seed)
    began = time.perf_counter()
    model.learn(steps)
    seconds = time.perf_counter() - began - env.step_wait.seconds

    reward, _spread = evaluate_policy(model, make_vec_env(make, COPIES, seed=seed + 1000), EVALUATION_EPISODES)
    print(json.dumps({"seconds": seconds, "total_reward": float(np.mean(reward))}))


if __name__ == "__main__":
    main()
