"""Real-valued actions, from Python."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.spaces import Box, Dict, Discrete, Tuple

import psr_gym


class Aim(gym.Env):
    """Pays for an action whose every value is half of the number that is shown."""

    observation_space = Box(-2, 2, (1,))

    def __init__(self, action_space):
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return self.show(), {}

    def show(self):
        self.shown = self.np_random.uniform(-2, 2, 1).astype(np.float32)
        return self.shown

    def step(self, action):
        assert action in self.action_space
        miss = np.square(gym.spaces.flatten(self.action_space, action) - self.shown / 2).sum()
        self.time += 1
        return self.show(), -float(miss), False, self.time == 10, {}


def test_the_pendulum_is_gymnasiums():
    ours, theirs = psr_gym.make("pendulum", show_speed=True), gym.make("Pendulum-v1")
    assert ours.action_space == theirs.action_space
    cosine, sine, speed = ours.reset(seed=0)[0]
    theirs.reset()
    theirs.unwrapped.state = np.array([np.arctan2(sine, cosine), speed], float)
    for torque in np.random.default_rng(0).uniform(-2, 2, (30, 1)).astype(np.float32):
        own, other = ours.step(torque), theirs.step(torque)
        assert own[0] == pytest.approx(other[0], abs=1e-3) and own[1] == pytest.approx(other[1], abs=1e-2)


def test_a_vector_of_arenas_takes_real_actions():
    envs = psr_gym.make_vec("arena", 3, real_actions=True)
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[0].shape == (3, 16, 16, 3)
    with pytest.raises(ValueError, match="finite"):
        envs.step(np.full((3, 2), np.nan))


@pytest.mark.parametrize("space", [Box(-1, 1, (2, 1)), Dict(left=Box(-1, 1, (), np.float64), right=Box(-1, 1, (1,)))])
def test_a_saved_policy_gives_members_of_the_space_and_takes_any_action(space):
    psr_gym.train(Aim(space), "psr-q", 3000, hidden=32, quiet=True).save("aim.safetensors")
    policy = psr_gym.load("aim.safetensors")
    policy.reset(np.float32([0]))
    for shown in np.float32([[-1.5], [0.4], [1.2]]):
        policy.observe(space.sample(), shown)
        action = policy.act()
        assert action in space and gym.spaces.flatten(space, action) == pytest.approx(shown[0] / 2, abs=0.2)


def test_a_faulty_action_is_refused():
    policy = psr_gym.train("pendulum", "psr-q", 300, hidden=4, quiet=True)
    policy.reset([1, 0])
    policy.observe([2.5], [1, 0])
    for action, cause in [([np.nan], "finite"), ([1, 1], "shape"), ("left", "left")]:
        with pytest.raises(ValueError, match=cause):
            policy.observe(action, [1, 0])


def test_unbounded_actions_are_refused_and_mixed_ones_use_the_grid():
    with pytest.raises(psr_gym.Error, match="unbounded"):
        psr_gym.train(Aim(Box(-np.inf, np.inf, (1,))), "psr-q", 100)
    with pytest.warns(psr_gym.ResultWarning) as warned:
        policy = psr_gym.train(Aim(Tuple([Discrete(2), Box(-1, 1, (1,))])), "psr-q", 100)
    assert any("uses a grid" in str(warning.message) for warning in warned)
    assert len(policy.action_names) == 6 and policy.action_bounds is None


def test_a_frame_of_real_actions_is_fitted():
    rng = np.random.default_rng(0)
    shown, push = rng.uniform(-2, 2, 2000), rng.uniform(-1, 1, 2000)
    columns = {"episode": np.arange(2000) // 10, "obs": shown, "action": push, "reward": -((push - shown / 4) ** 2)}
    policy = psr_gym.fit(pd.DataFrame(columns), layout="before", quiet=True)
    policy.reset([1.6])
    assert policy.act() == pytest.approx([0.4], abs=0.15)


def test_a_python_agent_has_the_grid_unless_it_asks_and_a_given_grid_in_any_case():
    class Gridded:
        reset = observe = lambda *_: None

        def __init__(self, space=""):
            self.expected = space

        def train(self, env, steps, seed):
            assert repr(env.action_space).startswith(self.expected)
            self.act = env.action_space.sample
            return self

    class Native(Gridded):
        native_spaces = True

    small = {"seeds": 1, "train_steps": 10, "eval_episodes": 1}
    for number, (agent, grid, space) in enumerate(
        [(Gridded, [], "Discrete(3)"), (Native, [], "Box(-2.0, 2.0"), (Native, [-1, 1], "Discrete(2)")]
    ):
        env = {"id": "gym:Pendulum-v1", "action_grid": grid}
        (row,) = psr_gym.run({**small, "env": env, "agent": {"id": agent, "space": space}}, f"out{number}")
        assert row["status"] == "ok"


def test_off_policy_algorithms_of_stable_baselines_enter_a_suite():
    agents = [{"id": f"py:psr_gym.sb3:{name}", "frames": 2, "batch_size": 16} for name in ["SAC", "TD3", "TQC"]]
    rows = psr_gym.run({"seeds": 1, "train_steps": 130, "eval_episodes": 1, "env": "pendulum", "agent": agents}, "out")
    assert [row["status"] for row in rows] == ["ok"] * 3
