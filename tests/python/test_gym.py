import json
import time
from pathlib import Path

import numpy as np
import pytest

ODD = ["gym:Odd-v0", "--set", "import=odd_envs"]


@pytest.mark.parametrize(
    ("space", "expected"),
    [("discrete", 3), ("multi", 6), ("tuple", 8), ("dict", {"real": [3]}), ("image", {"bytes": [2, 2, 3]})],
)
def test_every_space_keeps_the_contract(desk, space, expected):
    facts = json.loads(desk.run("check", *ODD, "--set", f"kwargs={{space='{space}'}}", "--json")[0])
    assert facts["ok"] and facts.get("observations", facts.get("observation_space")) == expected


def test_truncation_is_not_termination_and_masks_hide(desk):
    desk.run("collect", *ODD, "--set", "train_episode_steps=99", "--steps", "50", "--out", "odd.npz")
    odd = np.load(desk.path / "odd.npz")
    assert odd["episode"].max() == 9 and not odd["terminated"].any() and list(odd["action_names"]) == ["7", "8"]
    desk.run("collect", "gym:CartPole-v1", "--set", "mask=[1,3]", "--steps", "500", "--out", "pole.npz")
    pole = np.load(desk.path / "pole.npz")
    assert pole["terminated"].sum() > 5 and list(pole["observation"].any(axis=0)) == [True, False, True, False]


def test_a_bad_child_fails_only_its_job(desk):
    env = "[[env]]\nid='gym:Odd-v0'\nname='{0}'\nimport='odd_envs'\ntimeout=3\nkwargs={{fault='{0}'}}\n"
    envs = "".join(env.format(fault) for fault in ["prints", "raises", "dies", "hangs"])
    rows = desk.suite(f"seeds=1\neval_episodes=5\n{envs}[[agent]]\nid='random'", status=1)
    errors = {row["env"]: row["error"] for row in rows}
    assert errors["prints"] == "" and "ValueError: the wheels came off" in errors["raises"]
    assert "exit status: 3" in errors["dies"] and "no answer" in errors["hangs"]


def test_a_child_never_outlives_us(desk):
    process = desk.start("check", *ODD, "--set", "kwargs={fault='hangs'}")
    while not ((desk.path / "pid").exists() and (pid := (desk.path / "pid").read_text())):
        assert process.poll() is None
        time.sleep(0.1)
    process.kill()
    process.communicate()
    time.sleep(1)
    status = Path(f"/proc/{pid}/status")
    assert not status.exists() or "zombie" in status.read_text()


def test_refusals_give_the_fix(desk):
    assert "action_grid" in desk.run("check", "gym:Pendulum-v1", status=2)[1]
    assert "actions: 3" in desk.run("check", "gym:Pendulum-v1", "--set", "action_grid=[-2,0,2]")[0]
    assert "pip install gymnasium" in desk.run("check", "gym:X-v0", "--set", "python=./absent", status=2)[1]
    assert "pip install absent" in desk.run("check", "gym:X-v0", "--set", "import=absent", status=2)[1]


def test_a_tpsr_remembers_popgyms_cards(desk):
    env = "[[env]]\nid='gym:popgym-RepeatPreviousEasy-v0'\n"
    agents = "[[agent]]\nid='memoryless'\n[[agent]]\nid='tpsr'"
    memoryless, tpsr = desk.suite(f"seeds=1\ntrain_steps=30000\neval_episodes=30\n{env}{agents}")
    assert float(tpsr["total_reward"]) > 0.8 and float(memoryless["total_reward"]) < 0
