"""Simulators in Python: searching in them, learning in them, and their errors."""

import dataclasses
import enum
import math
import pickle
import re
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import psr_gym

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"


class Tiger:
    actions, discount = ["listen", "open-left", "open-right"], 0.95

    def start(self, rng):
        return "left" if rng.random() < 0.5 else "right"

    def step(self, side, action, rng):
        if action == 0:
            return side, side if rng.random() < 0.85 else {"left": "right", "right": "left"}[side], -1, False
        return self.start(rng), "nothing", -100 if self.actions[action].endswith(side) else 10, False


class Walk:
    """A Gaussian random walk with Gaussian readings, for which Kalman's filter is exact."""

    actions, discount = 2, 0.8

    def start(self, rng):
        return rng.normal()

    def step(self, place, action, rng):
        place += 2 * action - 1 + rng.normal()
        return place, place + rng.normal(), -(place**2), False

    def likelihood(self, action, place, reading):
        return math.exp(-((reading - place) ** 2) / 2)


def changed(simulator, **members):
    return type("Changed", (simulator,), members)()


def test_it_listens_until_the_exact_plan_opens_a_door():
    policy, plan = psr_gym.search(Tiger()), psr_gym.solve("tiger", precision=0.01)
    for heard in [[], ["left"], ["left", "right"], ["left"] * 3, ["right"] * 3]:
        policy.reset()
        for side in heard:
            policy.observe("listen", side)
        states, weights = policy.particles
        odds = (0.85 / 0.15) ** (heard.count("left") - heard.count("right"))
        assert weights[np.array(states) == "left"].sum() == pytest.approx(odds / (1 + odds), abs=0.04)
        plan.state = [odds / (1 + odds), 1 / (1 + odds)]
        assert policy.act() == plan.act() == policy.action_values.argmax()


def test_real_readings_are_filtered_as_by_kalman_and_may_be_missing():
    policy, mean, variance = psr_gym.search(Walk(), 10_000), 0.0, 1.0
    for action, reading in [(1, 2.0), (1, None), (0, 0.5), (1, math.nan), (1, np.array([4.0]))]:
        policy.observe(action, reading)
        mean, variance = mean + 2 * action - 1, variance + 1
        if reading is not None and not np.isnan(reading):
            gain = variance / (variance + 1)
            mean, variance = mean + gain * (np.ravel(reading)[0] - mean), (1 - gain) * variance
        places, weights = policy.particles
        assert weights @ places == pytest.approx(mean, abs=0.08)
        assert weights @ (np.array(places) - mean) ** 2 == pytest.approx(variance, rel=0.1)
    assert policy.act() == 0 and "rollouts" in policy.choices["leaves"]


def test_a_seed_repeats_a_search_and_a_budget_bounds_its_calls():
    calls = []

    def values(seed):
        counted = changed(Walk, step=lambda *arguments: calls.append(1) or Walk.step(*arguments))
        policy = psr_gym.search(counted, 300, seed)
        calls.clear()
        policy.act()
        return policy.action_values.tolist()

    assert values(1) == values(1) != values(2)
    assert 1000 < len(calls) < 1.2 * 300 * math.ceil(math.log(0.05, 0.8))


class Side(enum.Enum):
    LEFT = -1
    RIGHT = -2


@dataclasses.dataclass(frozen=True)
class Hidden:
    side: int


@pytest.mark.parametrize(
    "wrap",
    [lambda side: side, Side, Hidden, lambda side: {"side": {side}}, lambda side: np.array([[side, 0.5]])],
)
def test_states_of_any_type_are_told_apart(wrap):
    sides = {"left": wrap(-1), "right": wrap(-2)}

    def step(_, state, action, rng):
        side, *rest = Tiger().step("left" if np.all(state == sides["left"]) else "right", action, rng)
        return sides[side], *rest

    simulator = changed(Tiger, start=lambda _, rng: sides[Tiger().start(rng)], step=step)
    assert psr_gym.search(simulator, 50).choices["leaves"] == "values of 2 sampled states"


def test_a_step_may_change_its_state_in_place():
    def step(_, place, action, rng):
        place[0], *rest = Walk().step(place[0], action, rng)
        return place, *rest

    def likelihood(_, action, place, reading):
        return Walk().likelihood(action, place[0], reading)

    in_place = changed(Walk, start=lambda _, rng: [rng.normal()], step=step, likelihood=likelihood)
    searches = [psr_gym.search(simulator, 100) for simulator in (Walk(), in_place)]
    for policy in searches:
        policy.observe(1, 2.0)
    assert searches[0].particles[0] == [place for (place,) in searches[1].particles[0]]


class Stairs:
    """Going up pays, but not from the top. Going down is not allowed at the bottom."""

    actions, discount = ["up", "down"], 0.9

    def start(self, rng):
        return int(rng.integers(3))

    def first_observation(self, floor):
        return floor

    def allowed_actions(self, floor):
        return [floor < 2, floor > 0]

    def step(self, floor, action, rng):
        assert self.allowed_actions(floor)[action]
        return floor + 1 - 2 * action, 0, (floor + 1) * (action == 0), False


def test_masks_and_first_observations_are_kept_to():
    found = psr_gym.evaluate(psr_gym.search(Stairs(), 50), changed(Stairs, start=lambda *_: 1, observations=3), 2)
    assert found["return"] == pytest.approx(2 / (1 - 0.9**2), rel=1e-3)


def test_an_impossible_observation_gives_a_warning_and_the_search_goes_on():
    policy = psr_gym.search(Tiger(), 50)
    with pytest.warns(psr_gym.ResultWarning, match="no particle explained"):
        policy.observe("listen", "a roar")
    assert policy.surprises == 1 and policy.act() == 0


@pytest.mark.parametrize(
    "members, message",
    [
        ({"likelihood": None}, "real numbers.*likelihood"),
        ({"likelihood": lambda *_: -3.0}, "likelihood of -3.*logarithm"),
        ({"likelihood": lambda *_: math.nan}, "`likelihood` gave nan"),
        ({"rollout": lambda *_: None}, "`rollout` gave None"),
        ({"rollout": lambda *_: 1 / 0}, "`rollout` raised ZeroDivisionError"),
        ({"step": lambda *_: {}["key"]}, "`step` raised KeyError"),
        ({"step": lambda *_: (0, 0, 1)}, r"`step` gave \(0, 0, 1\)"),
        ({"step": lambda *_: (0, 0, math.nan, False)}, "reward of nan"),
        ({"step": lambda *_: (0, math.nan, 0, False)}, "observation of NaN"),
        ({"allowed_actions": lambda *_: [True]}, "each of the 2 actions"),
        ({"actions": 0}, "`actions` is 0"),
        ({"actions": ["go", "go"]}, "two actions are named `go`"),
        ({"discount": 2}, "discount is 2"),
    ],
)
def test_a_faulty_simulator_gets_a_clear_error(members, message):
    with pytest.raises(psr_gym.Error, match=message):
        policy = psr_gym.search(changed(Walk, **members), 50)
        policy.observe(policy.act(), 0.5)


def test_what_a_simulator_raises_in_a_search_is_the_cause_of_the_error():
    fault = OSError("no licence")

    def step(self, *arguments):
        if self.is_broken:
            raise fault
        return Tiger.step(self, *arguments)

    simulator = changed(Tiger, step=step, is_broken=False)
    policy = psr_gym.search(simulator, 50)
    simulator.is_broken = True
    with pytest.raises(psr_gym.RunError, match="`step` raised OSError: no licence") as raised:
        policy.act()
    assert raised.value.__cause__ is fault
    simulator.is_broken = False
    assert policy.act() == 0
    with pytest.raises(psr_gym.InputError, match="no model to save"):
        pickle.dumps(policy)


@pytest.mark.parametrize(
    "observe, space",
    [
        (lambda heads: heads, gymnasium.spaces.Discrete(3)),
        (lambda heads: "ht"[heads], gymnasium.spaces.Discrete(3)),
        (lambda heads: [None, "heads"][heads], gymnasium.spaces.Discrete(3)),
        (lambda heads: (heads, 2), gymnasium.spaces.MultiDiscrete([3, 3])),
        (lambda heads: heads - 1, gymnasium.spaces.Box(-np.inf, np.inf, (1,), np.float64)),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_environment_has_a_space_whose_members_a_search_understands(observe, space):
    def step(_, heads, action, rng):
        heads, reward = int(rng.integers(2)), float(action == heads)
        return heads, observe(heads), reward, False

    def likelihood(_, action, heads, seen):
        assert type(seen) in (type(observe(0)), type(observe(1)))
        return seen == observe(heads)

    coin = changed(Walk, start=lambda *_: 0, step=step, likelihood=likelihood)
    env = psr_gym.make(coin, max_steps=10)
    check_env(env, skip_render_check=True)
    assert env.observation_space == space
    assert psr_gym.evaluate(psr_gym.search(env, 20), env, 3)["total_reward"] == 10


def test_agents_learn_in_a_simulator():
    policy = psr_gym.train(Tiger(), "tpsr-em", 30_000, quiet=True)
    assert policy.discount == 0.95
    found = psr_gym.evaluate(policy, Tiger(), 300, quiet=True)
    assert abs(found["return"] - 19.37) < 4 * found["return_se"] and found["episode_steps"] == 180


def test_a_search_of_a_built_in_problem_or_a_model_is_near_the_optimum():
    for source in ("tmaze", psr_gym.make("tmaze")):
        found = psr_gym.evaluate(psr_gym.search(source), source, 5)
        assert found["return"] == pytest.approx(psr_gym.solve("tmaze").lower, abs=0.01)
    assert psr_gym.search(psr_gym.make("tiger").model, time=0.01).act() == 0
    with pytest.raises(psr_gym.InputError, match="has no simulator"):
        psr_gym.search("tiger", flicker=0.1)


def test_the_example_beats_doing_nothing():
    printed = subprocess.run([sys.executable, EXAMPLES / "fleet.py"], check=True, capture_output=True, text=True).stdout
    idle, searched = map(float, re.findall(r": (\d+) ±", printed))
    assert searched > idle


def test_the_manuals_tank_is_filled_when_it_is_nearly_empty(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", (EXAMPLES.parent / "docs/simulators.md").read_text(), re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out.startswith("fill ")
