"""Nothing is lost: not an interrupted training, an earlier policy or a log. And rewards can be observed."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete

import psr_gym

pytestmark = pytest.mark.filterwarnings("ignore::psr_gym.ResultWarning")


class HiddenArm(gymnasium.Env):
    """One of two arms pays, for an episode of ten steps. With `shows`, the observation says whether it did."""

    action_space = Discrete(2)
    observation_space = Discrete(2)

    def __init__(self, shows=False, interrupt_at=None):
        self.shows, self.interrupt_at, self.steps = shows, interrupt_at, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.arm, self.time = self.np_random.integers(2), 0
        return 0, {}

    def step(self, action):
        self.steps += 1
        self.time += 1
        if self.steps == self.interrupt_at:
            raise KeyboardInterrupt
        wins = int(action == self.arm)
        return wins * self.shows, float(wins), False, self.time == 10, {}


def total(policy, env):
    """The best policy misses only the first pull, half of the time: 9.5."""
    rewards = []
    for seed in range(40):
        policy.reset(env.reset(seed=seed)[0])
        for _ in range(10):
            action = policy.act()
            seen, reward, *_ = env.step(action)
            policy.observe(action, seen, reward)
            rewards.append(reward)
    return sum(rewards) / 40


def random_log(env, episodes):
    rng, rows = np.random.default_rng(0), []
    for episode in range(episodes):
        seen = env.reset(seed=episode)[0]
        for _ in range(10):
            action = int(rng.integers(2))
            after, reward, *_ = env.step(action)
            rows.append((episode, seen, action, after, reward))
            seen = after
    return dict(zip(["episode", "observation", "action", "next_observation", "reward"], map(np.array, zip(*rows))))


def test_an_interrupted_training_gives_the_best_policy_so_far():
    with pytest.raises(KeyboardInterrupt) as caught:
        psr_gym.train(HiddenArm(shows=True, interrupt_at=9000), steps=20_000, quiet=True)
    assert isinstance(caught.value, psr_gym.Interrupted)
    assert total(caught.value.policy, HiddenArm(shows=True)) > 9


def test_training_starts_from_a_policy_or_a_log():
    env = HiddenArm(shows=True)
    good = psr_gym.train(env, "tpsr-em", 4000, quiet=True)
    resumed = psr_gym.train(env, steps=40, start_from=good, quiet=True)
    assert resumed.choices["policy"] == "saved policy" and total(resumed, env) > 9
    assert total(psr_gym.train(env, "tpsr-em", 20, data=random_log(env, 400), quiet=True), env) > 9
    with pytest.raises(psr_gym.InputError, match="cannot start from"):
        psr_gym.train(env, "tpsr", 40, start_from=good, quiet=True)


def test_rewards_are_observed_in_an_environment_and_in_a_log():
    env = HiddenArm()
    trained = psr_gym.train(env, steps=5000, env_options={"observe_reward": True}, quiet=True)
    fitted = psr_gym.fit(random_log(env, 400), observe_reward=True, quiet=True)
    for policy in (trained, fitted):
        assert policy.observes_reward and total(policy, env) > 9
        with pytest.raises(psr_gym.InputError, match="observes rewards"):
            policy.observe(0, 0)


def test_a_log_whose_rewards_would_help_names_the_keyword():
    with pytest.warns(psr_gym.ResultWarning, match="observe_reward=True"):
        psr_gym.fit(random_log(HiddenArm(), 400), quiet=True)
