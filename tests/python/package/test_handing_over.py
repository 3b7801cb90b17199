"""Environments, agents, frames and names are taken as their authors hand them over."""

import datetime
import json
import multiprocessing
import os
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import polars as pl
import pytest
import safetensors.numpy

import psr_gym

ROWS = 400
RNG = np.random.default_rng(0)
ACTION, SEEN = RNG.integers(2, size=ROWS), RNG.integers(3, size=ROWS)
LOG = {"action": ACTION, "observation": SEEN, "reward": ACTION * 1.0}


def fit(data, **options):
    return psr_gym.fit(data, "memoryless", layout="after", **options)


def test_a_function_may_make_an_environment_with_a_limit_of_its_own():
    policy = psr_gym.train(lambda: gym.make("CartPole-v1"), "psr-q", 2000, quiet=True)
    assert policy.action_names == ["0", "1"]


def test_a_function_that_gives_one_object_is_stepped_as_one_copy():
    # It asserts that each action is allowed, which copies that shared its state would not be.
    env = gym.make("tricky_envs:Kiln-v0")
    with pytest.warns(UserWarning, match="one copy"):
        psr_gym.train(lambda: env, "psr-q", 2000, quiet=True)


def test_two_classes_of_one_name_each_run_their_own():
    def always(action):
        class Fixed:
            def train(self, env, steps, seed):
                return self

            def reset(self, observation):
                pass

            def act(self):
                return action

            def observe(self, action, observation):
                pass

        return Fixed

    agents = [{"id": always(0), "name": "listens"}, {"id": always(1), "name": "opens"}]
    rows = psr_gym.run({"seeds": 1, "eval_episodes": 20, "env": "tiger", "agent": agents}, "out")
    returns = {row["agent"]: row["return"] for row in rows}
    assert returns["listens"] == pytest.approx(-20, abs=0.01) and returns["opens"] < -500


def test_an_agent_that_dies_fails_its_job_while_its_child_lives(desk):
    Path("dying.py").write_text(
        "import os, time\n"
        "class Agent:\n"
        "    def train(self, env, steps, seed):\n"
        "        if os.fork() == 0:\n"
        "            os.close(1), os.close(2)\n"
        "            while not os.path.exists('go'): time.sleep(0.05)\n"
        "        os._exit(7)\n"
    )
    try:
        (row,) = desk.suite("seeds=1\n[[env]]\nid='tiger'\n[[agent]]\nid='py:dying:Agent'", status=1)
    finally:
        Path("go").touch()
    assert "exit status: 7" in row["error"]


def test_a_name_may_hold_a_plus_or_a_comma():
    assert fit(LOG, names={"action": ["CS+", "CS-, faint"]}).action_names == ["CS+", "CS-, faint"]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_unused_columns_of_any_kind_do_no_harm(frame):
    unused = {
        "waited": [datetime.timedelta(seconds=row) for row in range(ROWS)],
        "tags": [list(range(row % 3)) for row in range(ROWS)],
    }
    assert fit(frame({**LOG, **unused})).value == fit(LOG).value


def test_a_masked_cell_is_a_gap_and_an_interval_is_a_symbol():
    with pytest.warns(UserWarning, match="missing in 4 "):
        masked = np.ma.masked_equal(np.where(np.arange(ROWS) % 100 == 50, 77, SEEN), 77)
        assert fit({**LOG, "observation": masked}).observation_names == ["0", "1", "2"]
    bins = pd.cut(SEEN + 0.5, [0, 1, 2, 3])
    assert fit(pd.DataFrame({**LOG, "observation": bins})).observation_names == ["(0, 1]", "(1, 2]", "(2, 3]"]


def test_advice_names_pythons_arguments_and_they_settle_it():
    missed = {**LOG, "action": np.where(np.arange(ROWS) % 100 == 50, -9, ACTION + 1)}
    with pytest.warns(UserWarning, match='missing="action=-9"'):
        fit(pd.DataFrame(missed))
    with pytest.warns(UserWarning, match="gap"):
        assert fit(pd.DataFrame(missed), missing={"action": -9}).action_names == ["1", "2"]


def test_the_limit_given_to_gymnasium_is_the_only_one():
    for limit, given in [(180, None), (1000, 1000), (7, 7)]:
        env = gym.make("psr_gym/tiger-v0", max_episode_steps=given)
        env.reset(seed=0)
        assert [env.step(0)[3] for _ in range(limit)] == [False] * (limit - 1) + [True]
        assert env.spec.max_episode_steps == limit


def test_names_of_states_and_choices_are_stored():
    solved, trained = psr_gym.solve("tiger"), psr_gym.train("tiger", "tpsr", 3000, quiet=True)
    solved.save("solved.safetensors")
    trained.save("trained.safetensors")
    assert psr_gym.load("solved.safetensors").model.state_names == ["tiger-left", "tiger-right"]
    assert psr_gym.load("trained.safetensors").choices == trained.choices and "rank" in trained.choices


@pytest.mark.parametrize("damage", [5, {"observations": [], "actions": None}, {"observations": {"kind": "box"}}])
def test_a_damaged_structure_is_an_input_error(damage):
    psr_gym.train(gym.make("tricky_envs:Tip-v0"), "memoryless", 500, quiet=True).save("m.safetensors")
    with safetensors.safe_open("m.safetensors", "numpy") as file:
        ((key, text),) = file.metadata().items()
    facts = json.loads(text)
    facts["problem"]["structure"] = damage
    safetensors.numpy.save_file(safetensors.numpy.load_file("m.safetensors"), "x.safetensors", {key: json.dumps(facts)})
    with pytest.raises(psr_gym.InputError):
        psr_gym.load("x.safetensors")


def walk(env, seed):
    seen = [env.reset(seed=seed)[0]]
    for step in range(10):
        seen.append(env.step(step % 2)[0])
        time.sleep(0.005)
    return seen


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_gets_an_environment_of_its_own():
    env = psr_gym.make("gym:tricky_envs:Cups-v0")
    expected = [walk(env, seed) for seed in (1, 2)]

    def in_child():
        with pytest.raises(psr_gym.Error, match="fork"):
            env.step(0)
        os._exit(int(walk(env, 2) != expected[1]))

    child = multiprocessing.get_context("fork").Process(target=in_child)
    child.start()
    while child.is_alive():
        assert walk(env, 1) == expected[0]
    assert child.exitcode == 0 and walk(env, 1) == expected[0]
