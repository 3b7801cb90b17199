"""An environment is learned as its author meant it, or the author is told why not."""

import json
import signal
import time

import pytest


def tricky(name, **kwargs):
    table = ",".join(f"{key}={json.dumps(value)}" for key, value in kwargs.items())
    return [f"gym:tricky_envs:{name}-v0", "--set", f"kwargs={{{table}}}"]


def train_and_evaluate(desk, env, agent, steps, episodes=20):
    trained = desk.json("train", *env, "--agent", agent, "--steps", str(steps), "--out", "m")
    return float(trained["choices"]["planned_value"]), desk.json("eval", "m", *env, "--episodes", str(episodes))


@pytest.mark.parametrize(
    ("agent", "where", "cost"),
    [
        ("tpsr", "info", 0),
        ("tpsr", "method", 20),
        ("tpsr-em", "observation", 0),
        ("tpsr-em", "info", 20),
        ("em-hmm", "method", 0),
        ("memoryless", "info", 20),
        ("auto", "method", 0),
    ],
)
def test_plans_keep_to_masks_and_promise_no_more_than_they_allow(desk, agent, where, cost):
    env = [*tricky("Kiln", where=where, cost=cost), "--set", "discount=0.9"]
    planned, played = train_and_evaluate(desk, env, agent, 6000)
    assert played["total_reward"] == 60 - 30 * cost
    best_value = (-1 - 0.9 + 8 * 0.9**2) / (1 - 0.9**3) - cost / (1 - 0.9)
    assert planned == pytest.approx(best_value, rel=0.05)


def test_two_cues_that_matter_only_together_are_kept_apart(desk):
    _, played = train_and_evaluate(desk, tricky("Cups"), "tpsr-em", 8000, episodes=200)
    assert played["total_reward"] == pytest.approx(14.5, abs=0.2)


@pytest.mark.parametrize("agent", ["tpsr", "tpsr-em"])
def test_the_planned_value_counts_the_observation_at_reset(desk, agent):
    planned, _ = train_and_evaluate(desk, tricky("Tip"), agent, 8000)
    assert planned == pytest.approx(0.8 * 0.99, abs=0.05)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("scaled", "whole numbers from 0 to 255"),
        ("nan", "holds nan"),
        ("channels", "moveaxis"),
        ("two rewards", "one number"),
        ("unseeded", "self.np_random"),
    ],
)
def test_a_broken_contract_is_explained_in_gymnasiums_terms(desk, fault, words):
    process = desk.start("check", *tricky("Sloppy", fault=fault))
    said = "".join(process.communicate())
    assert process.returncode != 0 and words in said and "Traceback" not in said


def test_a_reward_alone_in_an_array_is_a_number(desk):
    assert train_and_evaluate(desk, tricky("Sloppy", fault="boxed"), "memoryless", 200)[1]["total_reward"] == 10


def test_a_signal_that_single_precision_loses_is_warned_of(desk):
    train = ["--agent", "memoryless", "--steps", "500", "--out", "m"]
    assert "single precision" in desk.run("train", *tricky("Sloppy", fault="offset"), *train)[1]
    assert "single precision" not in desk.run("train", *tricky("Sloppy"), *train)[1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("agent", ["memoryless", "auto", "ppo-gru"])
def test_a_signal_during_training_keeps_the_policy_and_closes_the_environment(desk, number, agent):
    process = desk.start("train", *tricky("Sloppy"), "--agent", agent, "--steps", "5000000", "--out", "m")
    while not (desk.path / "stepped").exists():
        assert process.poll() is None
        time.sleep(0.05)
    time.sleep(0.2)
    (desk.path / "closed").unlink(missing_ok=True)
    process.send_signal(number)
    assert "best policy so far" in process.communicate()[1]
    assert process.returncode == -number and (desk.path / "closed").exists()
    assert desk.json("eval", "m", *tricky("Sloppy"), "--episodes", "2")["status"] == "ok"


@pytest.mark.parametrize("agent", ["auto", "tpsr", "tpsr-em", "em-hmm", "memoryless", "psr-q"])
def test_data_that_would_pass_a_limit_is_refused_before_a_step(desk, agent):
    huge = ["arena", "--set", "resolution=256", "--steps", "90000000"]
    assert "limit" in desk.run("train", *huge, "--agent", agent, "--out", "m", status=2)[1]


def test_eval_names_its_discount_and_warns_of_another(desk):
    desk.run("solve", "tiger", "--out", "m.safetensors")
    out, err = desk.run("eval", "m.safetensors", "tiger", "--episodes", "5")
    assert "discount: 0.95" in out and "warning" not in err
    out, err = desk.run("eval", "m.safetensors", "tiger", "--episodes", "5", "--set", "discount=0.5")
    assert "discount: 0.5" in out and "warning" in err and "0.95" in err
