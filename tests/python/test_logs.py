"""Logs that NumPy, polars and Minari really wrote."""

import csv
import json

import gymnasium as gym
import minari
import numpy as np
import polars as pl
import pytest
import safetensors.numpy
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


@pytest.mark.filterwarnings("ignore")
def test_minus_one_is_an_action_where_the_space_has_it(desk, monkeypatch):
    desk.run("collect", "gym:MountainCarContinuous-v0", "--steps", "300", "--out", "car.npz")
    assert desk.json("inspect", "car.npz")["steps"] == 300

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(desk.path / "minari"))
    steps = {"actions": [-1, 0, 1, -1], "rewards": [0.0, 1.0, 0.0, 1.0], "truncations": [False] * 4}
    episodes = [
        EpisodeBuffer(id=id, observations=np.array([0, 1, 0, 1, 1]), terminations=[False] * 3 + [True], **steps)
        for id in range(10)
    ]
    spaces = {"action_space": gym.spaces.Discrete(3, start=-1), "observation_space": gym.spaces.Discrete(2)}
    minari.create_dataset_from_buffers("signed/fixed-v0", episodes, **spaces)
    facts = desk.json("inspect", "minari/signed/fixed-v0")
    assert (facts["steps"], facts["gaps"], facts["action_names"]) == (40, 0, ["-1", "0", "1"])


@pytest.mark.filterwarnings("ignore")
def test_real_actions_are_read_alike_from_minari_and_numpy(desk, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(desk.path / "minari"))
    pushes = RNG.uniform(-1, 1, (STEPS, 2)).astype(np.float32)
    seen = RNG.normal(size=(STEPS + 1, 1)).astype(np.float32)
    flags = {"terminations": [False] * STEPS, "truncations": [False] * STEPS}
    episode = EpisodeBuffer(id=0, observations=seen, actions=pushes, rewards=list(REWARD), **flags)
    spaces = {"action_space": gym.spaces.Box(-1, 1, (2,)), "observation_space": gym.spaces.Box(-9, 9, (1,))}
    minari.create_dataset_from_buffers("pushes/random-v0", [episode], **spaces)
    assert desk.json("inspect", "minari/pushes/random-v0")["action_bounds"] == [[-1, 1], [-1, 1]]
    bounds = inspect(desk, actions=pushes, observations=seen, rewards=REWARD)["action_bounds"]
    assert np.array_equal(np.float32(bounds), np.stack([pushes.min(0), pushes.max(0)], 1))

    desk.run("fit", "log.npz", "--agent", "psr-q", "--set", "hidden=4", "--out", "m")
    for log in ["log.npz", "minari/pushes/random-v0"]:
        desk.run("predict", "m", log, "--out", "steps.csv")
        taken = [name.split("_") for name in pl.read_csv(desk.path / "steps.csv")["action"].str.strip_prefix("'")]
        assert np.array_equal(np.float32(taken), pushes)


@pytest.mark.parametrize("compression", ["uncompressed", "snappy", "zstd", "gzip", "lz4"])
def test_parquet_and_json_lines_are_read_as_the_same_csv_is(desk, compression):
    heat = (AFTER * 1.25 - 0.5).astype(np.float32)
    when = np.datetime64("2030-01-01") + np.arange(STEPS) * np.timedelta64(90_000, "ms")
    plain = pl.DataFrame(
        {"timestamp": when, "action": np.array(["wait", "é, go"])[ACTION], "reward": REWARD * 1.5 - 1, "done": END}
    ).with_columns(obs_0=heat, obs_1=BEFORE * 0.5, obs_2=AFTER * 1.0)
    typed = plain.select(
        pl.col("timestamp").dt.replace_time_zone("UTC"),
        pl.col("action").cast(pl.Categorical),
        pl.col("reward").cast(pl.Decimal(8, 2)),
        "done",
        obs=pl.struct(at=pl.concat_list("obs_0", "obs_1"), level="obs_2"),
        unused=pl.int_ranges(pl.int_range(pl.len()) % 3),
    )
    plain.write_csv(desk.path / "log.csv")
    typed.write_parquet(desk.path / "log.parquet", compression=compression, row_group_size=100)
    typed.write_ndjson(desk.path / "log.jsonl")

    models = []
    for name in ["log.csv", "log.parquet", "log.jsonl"]:
        assert "warning" not in desk.run("inspect", name, "--layout", "after")[1]
        desk.run("fit", name, "--layout", "after", "--agent", "memoryless", "--out", "m")
        models.append({key: array.tolist() for key, array in safetensors.numpy.load_file(desk.path / "m").items()})
    assert models[0] == models[1] == models[2]


def test_arrays_of_trials_by_time_are_refused_as_wide(desk):
    np.savez(desk.path / "x.npz", choices=ACTION.reshape(12, 20), rewards=REWARD.reshape(12, 20))
    assert "wide" in desk.run("inspect", "x.npz", status=2)[1]


def test_a_log_with_no_actions_fits_the_hmm_that_made_it(desk):
    states = np.cumsum(RNG.random(6000) < 0.05) % 2
    seen = np.where(RNG.random(6000) < 0.85, states, 1 - states)
    (desk.path / "log.csv").write_text("observation\n" + "\n".join(map(str, seen)))
    desk.run("fit", "log.csv", "--out", "m")
    desk.run("predict", "m", "log.csv", "--out", "steps.csv")

    chance_of_state, forecasts = 0.5, []
    for symbol in seen:
        forecasts.append(0.15 + 0.7 * chance_of_state)
        posterior = chance_of_state * (0.85 if symbol else 0.15) / (forecasts[-1] if symbol else 1 - forecasts[-1])
        chance_of_state = 0.05 + 0.9 * posterior
    assert np.abs(pl.read_csv(desk.path / "steps.csv")["p_1"].to_numpy() - forecasts).mean() < 0.025


def test_a_few_unfinished_episodes_do_not_stop_a_fit(desk):
    rows = ["episode,obs,action,reward,next_obs,terminated"]
    for episode in range(1500):
        cue, bet = RNG.integers(2, size=2)
        rows.append(f"{episode},{cue},{RNG.integers(2)},0,2,0")
        if episode % 200:
            rows.append(f"{episode},2,{bet},{int(bet == cue)},2,1")
    (desk.path / "log.csv").write_text("\n".join(rows))
    desk.run("fit", "log.csv", "--out", "m")
    assert desk.json("eval", "m", "gym:tricky_envs:Tip-v0", "--episodes", "1000")["total_reward"] > 0.75
