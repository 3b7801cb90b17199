"""PyTorch is imported in this process, and is of another version than the program's libtorch."""

import json

import gymnasium as gym
import pytest
import torch
from stable_baselines3 import PPO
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
