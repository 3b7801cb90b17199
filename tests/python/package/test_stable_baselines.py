"""PyTorch is imported in this process, and is of another version than the program's libtorch."""

import json

import gymnasium as gym
import pandas as pd
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import psr_gym
from psr_gym._fetch_libtorch import VERSION


def test_evaluate_policy_takes_a_policy_that_needs_its_memory():
    assert not torch.__version__.startswith(VERSION)
    policy = psr_gym.train("tiger", "tpsr", 30_000)
    mean, _ = evaluate_policy(policy, make_vec_env(lambda: gym.make("psr_gym/tiger-v0"), 4, seed=0), 200)
    # The best policy earns a little over 1 a step, for 180 steps. One without memory can only listen, at −1.
    assert 150 < mean < 240


def test_ppo_trains_on_the_arena_as_it_is():
    model = PPO("MlpPolicy", gym.make("psr_gym/arena-v0"), n_steps=256, n_epochs=1, seed=0, device="cpu").learn(256)
    assert model.num_timesteps == 256 and {episode["l"] <= 100 for episode in model.ep_info_buffer} == {True}


def test_the_adapter_learns_within_a_budget_that_is_no_whole_number_of_rollouts():
    agents = [
        {"id": "py:psr_gym.sb3:RecurrentPPO", "n_steps": 16, "batch_size": 128, "n_epochs": 4, "learning_rate": 0.01},
        {"id": "py:psr_gym.sb3:DQN", "learning_rate": 0.01},
    ]
    rows = psr_gym.run({"seeds": 1, "train_steps": 1003, "eval_episodes": 2, "env": "tiger", "agent": agents}, "out")
    # Opening doors at random returns −600.
    assert all(row["return"] > -100 for row in rows) and json.loads(rows[1]["agent_options"])["copies"] == 8
    with pytest.raises(psr_gym.InputError, match="did you mean `n_steps`"):
        psr_gym.run({"env": "tiger", "agent": {"id": "py:psr_gym.sb3:PPO", "nsteps": 1}}, "other")


def test_an_environment_passes_its_checker():
    for name in ["tiger", "tmaze"]:
        check_env(gym.make(f"psr_gym/{name}-v0"))


def test_a_policy_from_a_log_of_names_follows_the_environments_order(desk):
    desk.run("collect", "paint", "--steps", "30000", "--out", "own.csv")
    log = pd.read_csv("own.csv", comment="#", dtype=str)[["episode", "action", "observation", "reward"]]
    policy, env = psr_gym.fit(log, layout="after", quiet=True), psr_gym.make("paint")
    assert policy.action_names != env.action_names
    mean, _ = evaluate_policy(policy, env, 30, warn=False)
    # The best policy earns 0.16 a step, for 180 steps.
    assert 20 < mean < 36


def test_the_adapter_gives_masks_and_runs_an_algorithm_with_no_discount():
    masked = {"id": "py:psr_gym.sb3:MaskablePPO", "n_steps": 128, "learning_rate": 0.01}
    small = {"seeds": 1, "train_steps": 1500, "eval_episodes": 2}
    (row,) = psr_gym.run({**small, "env": "gym:tricky_envs:Kiln-v0", "agent": masked}, "masked")
    assert row["total_reward"] == 60
    (row,) = psr_gym.run({**small, "env": "gym:tricky_envs:Tip-v0", "agent": "py:psr_gym.sb3:ARS"}, "ars")
    assert row["status"] == "ok"


def test_a_budget_of_one_rollout_makes_one_update():
    class Counted:
        def train(self, env, steps, seed):
            from psr_gym.sb3 import PPO

            policy = PPO(n_steps=256, n_epochs=1).train(env, steps, seed)
            assert policy.model._n_updates == 1
            return policy

    rows = psr_gym.run(
        {"seeds": 1, "train_steps": [100, 256], "env": "tiger", "agent": Counted, "eval_episodes": 1}, "out"
    )
    assert [row["status"] for row in rows] == ["ok", "ok"]
