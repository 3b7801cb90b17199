"""`predict --smooth` against hmmlearn."""

import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import CategoricalHMM
from safetensors.numpy import load_file

EPISODES, STEPS = 40, 150


def dense(triples, shape):
    table = np.zeros(shape)
    table[triples[:, 0].astype(int), triples[:, 1].astype(int)] = triples[:, 2]
    return table


def test_smoothed_states_and_the_likeliest_path_are_hmmlearns(desk):
    truth = CategoricalHMM(3, random_state=0)
    truth.startprob_, truth.transmat_ = np.array([0.6, 0.3, 0.1]), 0.85 * np.eye(3) + 0.05
    truth.emissionprob_ = np.array([[0.6, 0.2, 0.1, 0.1], [0.1, 0.6, 0.2, 0.1], [0.1, 0.1, 0.2, 0.6]])
    seen = np.concatenate([truth.sample(STEPS, random_state=episode)[0][:, 0] for episode in range(EPISODES)])
    episodes = np.arange(len(seen)) // STEPS
    pd.DataFrame({"episode": episodes, "action": "wait", "observation": seen, "reward": seen}).to_csv(
        desk.path / "log.csv", index=False
    )
    desk.run("fit", "log.csv", "--agent", "em-hmm", "--set", "states=3", "--out", "m.safetensors")
    desk.run("predict", "m.safetensors", "log.csv", "--smooth", "--out", "p.csv")

    # A row's state is that before its observation. So the peer starts with a symbol that all states show alike.
    tensors = load_file(desk.path / "m.safetensors")
    peer = CategoricalHMM(3)
    peer.startprob_, peer.transmat_ = tensors["0.start"][:3], dense(tensors["0.transitions"], (4, 4))[:3, :3]
    peer.emissionprob_ = np.column_stack([dense(tensors["0.observations"], (4, 5))[:3, :4], np.ones(3)]) / 2
    for episode, rows in pd.read_csv(desk.path / "p.csv").groupby("episode"):
        symbols = np.append(4, tensors["0.symbols"][seen[episodes == episode]]).astype(int)[:, None]
        smoothed = rows[[f"smoothed_{state}" for state in range(3)]].to_numpy()
        assert smoothed == pytest.approx(peer.predict_proba(symbols)[:-1], abs=1e-6)
        assert list(rows["likeliest_state"]) == list(peer.decode(symbols)[1][:-1])


def test_only_an_hmm_can_be_smoothed(desk):
    desk.run("collect", "tiger", "--steps", "2000", "--out", "log.csv")
    desk.run("fit", "log.csv", "--agent", "tpsr", "--out", "m.safetensors")
    assert "em-hmm" in desk.run("predict", "m.safetensors", "log.csv", "--smooth", "--out", "p.csv", status=2)[1]
