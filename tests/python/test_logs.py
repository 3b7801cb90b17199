"""Logs that NumPy and Minari really wrote."""

import csv
import json

import gymnasium as gym
import minari
import numpy as np
import pytest
from minari.data_collector import EpisodeBuffer

STEPS = 240
RNG = np.random.default_rng(0)
ACTION, BEFORE = RNG.integers(2, size=STEPS), RNG.integers(3, size=STEPS)
AFTER, END = np.roll(BEFORE, -1), np.arange(STEPS) % 8 == 7
REWARD = (ACTION == BEFORE % 2) * 1.0


def inspect(desk, *arguments, **arrays):
    np.savez(desk.path / "log.npz", **arrays)
    return json.loads(desk.run("inspect", "log.npz", "--json", *arguments)[0])


def planned_value(desk, name):
    out = desk.run("fit", name, "--agent", "memoryless", "--out", "m")[0]
    return dict(line.split(": ") for line in out.splitlines())["planned_value"]


def value_of_csv(desk, **columns):
    with (desk.path / "log.csv").open("w") as file:
        csv.writer(file).writerows([list(columns), *zip(*(cells.tolist() for cells in columns.values()), strict=True)])
    return planned_value(desk, "log.csv")


@pytest.mark.parametrize(
    "arrays",
    [
        {"action": ACTION, "observation": AFTER, "reward": REWARD, "done": END},
        {"action": 2 * ACTION - 1, "observation": AFTER, "reward": REWARD, "terminated": END},
        {"action": ACTION, "observation": AFTER + 2**60, "reward": REWARD > 0, "terminals": END * 1.0},
        {"action": ACTION[:, None], "observation": AFTER[:, None], "rew": REWARD[:, None], "done": END[:, None]},
        {"action": ACTION.astype("S1"), "observation": AFTER * 1.0, "reward": REWARD.astype(">f2"), "done": END},
        {"action": ACTION, "observation": AFTER, "reward": REWARD, "done": END, "info": np.array([{}] * STEPS)},
    ],
)
def test_arrays_read_as_the_same_csv_does(desk, arrays):
    facts = inspect(desk, **arrays)
    assert (facts["episodes"], facts["steps"], facts["actions"], facts["observations"]) == (30, STEPS, 2, 3)
    assert planned_value(desk, "log.npz") == value_of_csv(desk, action=ACTION, obs=AFTER, reward=REWARD, done=END)


def test_the_layouts_of_d4rl_and_stable_baselines(desk):
    expected = value_of_csv(desk, obs=BEFORE, action=ACTION, reward=REWARD, next_obs=AFTER, truncated=END)
    common = {"observations": BEFORE, "actions": ACTION, "rewards": REWARD, "timeouts": END}
    assert "--layout before" in inspect(desk, **common)["warnings"][0]
    assert inspect(desk, **common, next_observations=AFTER, terminals=END * 0)["layout"] == "before"
    assert planned_value(desk, "log.npz") == expected
    inspect(desk, **{**common, "observations": np.append(BEFORE, AFTER[-1])})
    assert planned_value(desk, "log.npz") == expected

    buffer = {**common, "next_observations": AFTER, "dones": END}
    facts = inspect(desk, **{name: array.reshape(2, -1).T for name, array in buffer.items()})
    assert (facts["episodes"], facts["gaps"], planned_value(desk, "log.npz")) == (30, 0, expected)


def test_fortran_order_and_integer_names(desk):
    vectors = RNG.normal(size=(STEPS, 2, 3))
    predictions = []
    for observation in [vectors, np.asfortranarray(vectors)]:
        facts = inspect(desk, action=ACTION, observation=observation, action_names=[10, 20])
        assert facts["action_names"] == ["10", "20"] and facts["observations"] == {"real": [2, 3]}
        if not predictions:
            planned_value(desk, "log.npz")
        predictions.append(desk.run("predict", "m", "log.npz")[0])
    assert predictions[0] == predictions[1]


@pytest.mark.filterwarnings("ignore")
def test_a_minari_dataset_loads_by_id_or_folder(desk, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(desk.path / "minari"))
    desk.env["MINARI_DATASETS_PATH"] = str(desk.path / "minari")
    env, episodes = gym.make("Blackjack-v1"), []
    for seed in range(600):
        seen, actions, rewards, ends = [env.reset(seed=seed)[0]], [], [], [False]
        while not ends[-1]:
            actions.append(int(RNG.integers(2)))
            observation, reward, terminated, _, _ = env.step(actions[-1])
            seen, rewards, ends = [*seen, observation], [*rewards, reward], [*ends, terminated]
        parts = tuple(np.array(part) for part in zip(*seen, strict=True))
        flags = {"terminations": ends[1:], "truncations": [False] * len(actions)}
        episodes.append(EpisodeBuffer(id=seed, observations=parts, actions=actions, rewards=rewards, **flags))
    minari.create_dataset_from_buffers("cards/random-v0", episodes, env=env)

    by_id = json.loads(desk.run("inspect", "minari:cards/random-v0", "--json")[0])
    assert by_id == json.loads(desk.run("inspect", "minari/cards/random-v0", "--json")[0])
    assert (by_id["episodes"], by_id["steps"]) == (600, sum(len(episode.rewards) for episode in episodes))
    desk.run("fit", "minari:cards/random-v0", "--agent", "memoryless", "--out", "m")
    # Random play loses 0.39 a hand.
    assert json.loads(desk.run("eval", "m", "gym:Blackjack-v1", "--episodes", "4000", "--json")[0])["return"] > -0.3
    assert "minari download" in desk.run("inspect", "minari:absent-v0", status=2)[1]
