"""`assess`, and what a deployed policy needs."""

import pickle

import numpy as np
import pytest

import psr_gym

DISCOUNT, STEPS, TRUE_HINT = 0.9, 30, 0.8
HORIZON = sum(DISCOUNT**time for time in range(STEPS))
HOW = {"layout": "before", "discount": DISCOUNT, "quiet": True}


def guesses(episodes=100, sides=(0, 1)):
    """Naming a side pays 1. It stays for an episode, hints are mostly true, and the log names one at random."""
    rng = np.random.default_rng(0)
    side = np.repeat(rng.integers(2, size=episodes), STEPS)
    hint, action = side ^ (rng.random(side.size) > TRUE_HINT), rng.integers(2, size=side.size)
    named = np.array(sides)
    episode = np.arange(side.size) // STEPS
    return {"episode": episode, "observation": named[hint], "action": named[action], "reward": 1.0 * (action == side)}


def holds(estimate, truth):
    return estimate["low"] <= truth <= estimate["high"]


class Echo:
    def reset(self, observation):
        self.seen = observation

    def act(self):
        return self.seen

    def observe(self, action, observation):
        self.seen = observation


class Predictor:
    def predict(self, observation, state, episode_start, deterministic):
        return np.array(observation), state


@pytest.mark.parametrize("sides", [(0, 1), (5, -2), ("left", "right")])
def test_any_object_is_assessed_in_the_logs_own_terms(sides):
    found = [psr_gym.assess(policy, guesses(sides=sides), **HOW) for policy in (Echo(), Predictor(), lambda seen: seen)]
    assert found[0] == found[1] == found[2] and found[0]["verdict"] == "better"
    assert holds(found[0]["gain"], (TRUE_HINT - 0.5) * HORIZON)


def test_what_goes_wrong_in_a_policy_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        psr_gym.assess(lambda seen: 1 / 0, guesses(), **HOW)
    with pytest.raises(psr_gym.InputError, match="expected one such as 'left'"):
        psr_gym.assess(lambda seen: 0, guesses(sides=("left", "right")), **HOW)
    with pytest.raises(psr_gym.InputError, match="`reset`, `act` and `observe`"):
        psr_gym.assess(object(), guesses(), **HOW)
    with pytest.raises(psr_gym.InputError, match="too few"):
        psr_gym.assess(Echo(), guesses(episodes=3), **HOW)
    with pytest.warns(psr_gym.ResultWarning, match="never does"):
        assert psr_gym.assess(lambda seen: 7, guesses(), **HOW)["gain"] == dict.fromkeys(["estimate", "low", "high"])


@pytest.mark.filterwarnings("ignore::psr_gym.ResultWarning")
def test_a_fitted_policy_carries_its_assessment():
    policy = psr_gym.fit(guesses(), **HOW)
    assert policy.assessment["verdict"] == "better" and policy.choices["caution"] == "none"
    assert psr_gym.assess(policy, guesses(), **HOW) == pickle.loads(pickle.dumps(policy)).assessment
    assert "caution" not in psr_gym.fit(guesses(), "memoryless", caution=False, **HOW).choices


@pytest.mark.filterwarnings("ignore::psr_gym.ResultWarning")
@pytest.mark.parametrize("agent", ["tpsr-em", "psr-q", "ppo-gru", "cautious"])
def test_a_pickle_goes_on_within_its_episode(agent):
    if agent == "cautious":
        policy = psr_gym.fit({**guesses(), "reward": np.random.default_rng(1).normal(size=100 * STEPS)}, **HOW)
        assert policy.choices["caution"] != "none"
    else:
        policy = psr_gym.train("tiger", agent, steps=3000, quiet=True)

    def run(policy, hints):
        trace = []
        for hint in hints:
            policy.observe(action := policy.act(), hint)
            trace.append((action, policy.state.tolist()))
        return trace

    policy.reset()
    run(policy, [0, 1, 0, 0])
    restored = pickle.loads(pickle.dumps(policy))
    assert run(restored, [0, 1, 1, 0] * 5) == run(policy, [0, 1, 1, 0] * 5)


def test_a_missing_reading_moves_the_belief_by_the_action_alone():
    plan = psr_gym.solve("tiger", precision=0.1)
    plan.reset()
    plan.observe("listen", 0)
    for missing in (None, float("nan")):
        plan.observe("listen", missing)
        assert plan.state == pytest.approx([0.85, 0.15])
    plan.observe("open-left", None)
    assert plan.state == pytest.approx([0.5, 0.5])
