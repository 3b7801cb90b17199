"""A program written against release 0.2.0, which uses every documented name and argument of the Python package.

Frozen: if a change makes this file fail, that change breaks users' programs. Run it in an empty folder.
"""

import pickle
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np

import psr_gym
from psr_gym import sb3


def errors():
    assert issubclass(psr_gym.InputError, psr_gym.Error) and issubclass(psr_gym.InputError, ValueError)
    assert issubclass(psr_gym.RunError, psr_gym.Error) and issubclass(psr_gym.RunError, RuntimeError)
    assert issubclass(psr_gym.ResultWarning, UserWarning) and issubclass(psr_gym.BudgetSpentError, RuntimeError)
    assert isinstance(psr_gym.__version__, str)


def environments():
    for env in [
        psr_gym.make("tiger", "ansi", discount=0.9),
        psr_gym.make("tiger", render_mode="ansi", discount=0.9),
        psr_gym.Env(env_id="tiger", render_mode="ansi", discount=0.9),
        gym.make("psr_gym/tiger-v0", render_mode="ansi", discount=0.9).unwrapped,
    ]:
        assert isinstance(env, psr_gym.Env) and isinstance(env, gym.Env)
        assert env.action_names == ["listen", "open-left", "open-right"] and env.observation_names[-1] == "start"
        assert (env.discount, env.max_steps, env.options["flicker"]) == (0.9, 88, 0.0)
        observation, info = env.reset(seed=1, options=None)
        assert observation == 2 and isinstance(info, dict)
        assert env.step(action=0)[1:4] == (-1.0, False, False) and isinstance(env.render(), str)
        assert pickle.loads(pickle.dumps(env)).step(0)[0] == env.step(0)[0]
        env.close()

    for envs in [
        psr_gym.make_vec("tiger", 2, "rgb_array", max_steps=5),
        psr_gym.make_vec("tiger", num_envs=2, render_mode="rgb_array", max_episode_steps=5),
        psr_gym.VectorEnv(env_id="tiger", num_envs=2, render_mode="rgb_array"),
        gym.make_vec("psr_gym/tiger-v0", 2, render_mode="rgb_array"),
    ]:
        assert isinstance(envs, psr_gym.VectorEnv) and envs.reset(seed=[1, 2], options=None)[0].shape == (2,)
        assert envs.step(actions=[0, 0])[1].tolist() == [-1, -1] and len(envs.render()) == 2
        envs.close()


def models():
    true = psr_gym.make("tiger").model
    tables = [true.state_names, true.start, true.transitions, true.observations, true.rewards]
    assert isinstance(true, psr_gym.Pomdp) and true.operators.shape == (3, 2, 2, 2) and true.normalizer.shape == (2,)
    named = dict(zip(["state_names", "start", "transitions", "observations", "rewards"], tables, strict=True))
    assert psr_gym.Pomdp(*tables).rewards is psr_gym.Pomdp(**named).rewards
    assert (
        psr_gym.Hmm(*tables).symbols is psr_gym.Hmm(*tables, None).symbols is psr_gym.Hmm(**named, symbols=None).symbols
    )

    parts = {"start": true.start, "normalizer": true.normalizer, "operators": true.operators, "rewards": true.rewards}
    for tpsr in [psr_gym.Tpsr(*parts.values(), None), psr_gym.Tpsr(**parts, symbols=None)]:
        assert all(getattr(tpsr, name) is array for name, array in parts.items()) and tpsr.symbols is None


def learning():
    quick = {"quiet": True, "planning_effort": 0.05}
    by_place = psr_gym.train("tiger", "tpsr", 3000, 1, rank=2, **quick)
    assert isinstance(by_place.model, psr_gym.Tpsr) and by_place.choices["rank"].startswith("2")
    how = {"agent": "em-hmm", "steps": 1000, "seed": 1, "discount": 0.8, "env_options": {"max_steps": 9}, "states": 2}
    for env in ["tiger", psr_gym.make("tiger"), gym.make("FrozenLake-v1"), lambda: gym.make("FrozenLake-v1")]:
        policy = psr_gym.train(env=env, **how, **quick)
        assert isinstance(policy, psr_gym.Policy) and isinstance(policy.model, psr_gym.Hmm) and policy.discount == 0.8

    log = {"lever": np.arange(200) % 2, "lamp": np.arange(200) // 2 % 2, "reward": np.arange(200) % 2}
    for columns, names in [
        ({"action": "lever", "observation": ["lamp"]}, {"action": ["left", "right"]}),
        ("action=lever,observation=lamp", "action=left+right"),
    ]:
        how = {"columns": columns, "layout": "before", "names": names, "discount": 0.5, "seed": 1, "quiet": True}
        for policy in [psr_gym.fit(log, "memoryless", **how), psr_gym.fit(data=log, agent="em-hmm", states=2, **how)]:
            assert policy.action_names == ["left", "right"] and policy.discount == 0.5


def policies():
    env = psr_gym.make("tiger")
    assert psr_gym.solve("tiger", 0.1).lower > 19.2
    plan = psr_gym.solve(env=env, precision=0.01, time=30, planner="gap", jobs=1, discount=0.95)
    assert plan.lower < 19.3714 < plan.upper + 1e-4 and plan.choices == {}
    plan.save(path="tiger.safetensors")
    loaded = psr_gym.load(path=Path("tiger.safetensors"))
    for policy in [plan, loaded, pickle.loads(pickle.dumps(plan)), plan.for_env(env=env)]:
        assert policy.action_names == env.action_names and policy.observation_names == env.observation_names[:2]
        policy.reset()
        policy.reset(observation=env.reset(seed=0)[0], seed=0)
        assert policy.act() == 0 and policy.act(mask=[0, 1, 0]) == 1
        policy.observe(action="listen", observation=0)
        assert np.allclose(policy.state, [0.85, 0.15]) and policy.value > 19.3
        assert np.allclose(policy.forecast(action=0), [0.745, 0.255], atol=1e-3)
        action, state = policy.predict(observation=2, state=None, episode_start=None, deterministic=True)
        assert action == 0 and policy.predict(0, state, [False], True)[0] == 0


class Listener:
    def __init__(self, action=1):
        self.action = action

    def train(self, env, steps, seed):
        assert isinstance(env, psr_gym.TrainingEnv) or type(env).__name__ == "TrainingEnv"
        assert (env.discount, env.remaining, isinstance(seed, int)) == (0.95, steps, True)
        for copy in env.copies(count=2):
            copy.reset(seed=None, options=None)
            copy.step(action=0)
        assert env.remaining == steps - 2
        return self

    def reset(self, observation):
        pass

    def observe(self, action, observation):
        pass

    def act(self, mask=None):
        return self.action


def suites():
    ppo = {"id": "py:psr_gym.sb3:PPO", "n_steps": 16, "batch_size": 16, "gamma": "auto", "copies": 1}
    ppo |= {"normalize_reward": True, "deterministic": True}
    agents = [{"id": Listener, "action": 0}, "random", ppo]
    config = {"seeds": 1, "train_steps": 50, "eval_episodes": 2, "env": ["tiger"], "agent": agents}
    results = psr_gym.run(config=config, out="run", set={"figures": False}, jobs=1, force=False, quiet=True)
    assert isinstance(results, psr_gym.Results) and isinstance(results, list) and results.folder.name == "run"
    assert [row["status"] for row in results] == ["ok"] * 3 and "<table" in results._repr_html_()
    assert abs(next(row for row in results if "Listener" in row["agent"])["return"] + 20) < 0.01
    assert issubclass(sb3.RecurrentPPO, sb3.Adapter)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in [errors, environments, models, learning, policies, suites]:
        part()
