import json
import time
from pathlib import Path

import numpy as np
import pytest

ODD = ["gym:Odd-v0", "--set", "import=odd_envs"]


def echo(actions):
    return ["gym:odd_envs:Echo-v0", "--set", f"kwargs={{actions='{actions}'}}"]


def random_agent(desk, **envs):
    entries = "".join(f"[[env]]\nname='{name}'\n{keys}\n" for name, keys in envs.items())
    return {row["env"]: row for row in desk.suite(f"seeds=1\neval_episodes=3\n{entries}[[agent]]\nid='random'")}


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
    assert "action_grid" in desk.run("check", *echo("unbounded"), status=2)[1]
    assert "within -1 to 1, 0 to 4" in desk.run("check", *echo("box"), "--set", "action_grid=[0,9]", status=2)[1]
    assert "pip install absent" in desk.run("check", "gym:absent:X-v0", status=2)[1]
    assert "pip install absent" in desk.run("check", *ODD, "--set", "wrappers=['absent.Wrapper']", status=2)[1]
    assert "actions: 3" in desk.run("check", "gym:Pendulum-v1", "--set", "action_grid=[-2,0,2]")[0]
    assert "pip install gymnasium" in desk.run("check", "gym:X-v0", "--set", "python=./absent", status=2)[1]
    assert "pip install absent" in desk.run("check", "gym:X-v0", "--set", "import=absent", status=2)[1]


def test_a_tpsr_remembers_popgyms_cards(desk):
    env = "[[env]]\nid='gym:popgym-RepeatPreviousEasy-v0'\n"
    agents = "[[agent]]\nid='memoryless'\n[[agent]]\nid='tpsr'"
    memoryless, tpsr = desk.suite(f"seeds=1\ntrain_steps=30000\neval_episodes=30\n{env}{agents}")
    assert float(tpsr["total_reward"]) > 0.8 and float(memoryless["total_reward"]) < 0


@pytest.mark.parametrize(
    ("actions", "grid", "names"),
    [
        ("box", "[[-0.5, 1], [3]]", ["-0.5_3", "1_3"]),
        ("box", "[-1, 1]", ["-1_1", "1_1"]),
        ("whole", "[0.5, 2.5]", ["0", "2"]),
        ("tuple", "[]", [f"{a}_{b}" for a in (0, 1) for b in (10, 11, 12)]),
        ("dict", "[]", [f"{a}_{b}" for a in (0, 1) for b in (0, 0.5, 1)]),
    ],
)
def test_the_log_names_the_action_that_was_sent(desk, actions, grid, names):
    desk.run("collect", *echo(actions), "--set", f"action_grid={grid}", "--steps", "200", "--out", "log.npz")
    log = np.load(desk.path / "log.npz")
    assert list(log["action_names"]) == names
    for action, reward in zip(log["action"], log["reward"], strict=True):
        assert action == -1 or sum(map(float, names[action].split("_"))) == reward


def test_the_log_holds_the_real_action_that_was_sent(desk):
    desk.run("collect", *echo("box"), "--steps", "200", "--out", "log.npz")
    log = np.load(desk.path / "log.npz")
    has_action = ~np.isnan(log["action"][:, 0])
    assert log["action_bounds"].tolist() == [[-1, 1], [0, 4]] and len(np.unique(log["action"][has_action])) == 400
    assert log["action"][has_action].sum(1) == pytest.approx(log["reward"][has_action], abs=1e-5)


def test_limits_and_success_are_as_asked_and_every_environment_is_closed(desk):
    env = "id='gym:odd_envs:Echo-v0'\n"
    rows = random_agent(
        desk,
        own=env,
        longer=env + "max_steps=12\nsuccess='info.late'",
        shorter=env + "max_steps=2",
        total=env + "success=1000",
        silent="id='gym:CartPole-v1'",
        fell="id='gym:CartPole-v1'\nsuccess='terminated'",
    )
    assert [rows[name]["episode_steps"] for name in ["own", "longer", "shorter"]] == ["5", "12", "2"]
    rates = {name: row["success_rate"] for name, row in rows.items()}
    assert rates == {"own": "0", "longer": "1", "shorter": "1", "total": "0", "silent": "", "fell": "1"}
    events = (desk.path / "events.log").read_text().split()
    assert events.count("made") == events.count("closed") >= 8


def test_wrappers_apply_in_order_and_text_is_left_out(desk):
    out, err = desk.run("check", "gym:MiniGrid-Empty-5x5-v0", "--json")
    assert json.loads(out)["observation_space"] == {"real": [148]} and "`mission`" in err
    stack = "{class='gymnasium.wrappers.FrameStackObservation', kwargs={stack_size=2}}"
    wrappers = f"wrappers=['minigrid.wrappers.ImgObsWrapper', {stack}]"
    out, _ = desk.run("check", "gym:MiniGrid-Empty-5x5-v0", "--set", wrappers, "--json")
    assert json.loads(out)["observation_space"] == {"bytes": [2, 7, 7, 3]}


def test_the_working_folder_gives_modules_but_hides_none(desk):
    for name in ["random", "json", "numpy", "colorsys"]:
        (desk.path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    (desk.path / "mine.py").write_text("import colorsys, odd_envs")
    assert "ok: true" in desk.run("check", "gym:mine:Odd-v0")[0]


def test_copies_keep_to_action_masks_and_give_the_same_results_for_any_jobs(desk):
    agents = "".join(f"[[agent]]\nid='{agent}'\n" for agent in ["auto", "ppo-gru", "psr-q", "random"])
    suite = f"seeds=1\ntrain_steps=2500\neval_episodes=200\n[[env]]\nid='gym:odd_envs:Masked-v0'\n{agents}"
    rows = desk.suite(suite, "--jobs", "2")
    totals = {row["agent"]: float(row["total_reward"]) for row in rows}
    # The best allowed action is 2 in two steps of three, and otherwise 1.
    best = pytest.approx(50 / 3, abs=0.4)
    assert totals == {"auto": best, "ppo-gru": best, "psr-q": best, "random": pytest.approx(10, abs=0.6)}
    desk.run("run", "s.toml", "--out", "alone", "--jobs", "1")
    assert desk.results("alone") == rows


def test_a_budget_of_a_few_episodes_is_said_to_be_too_small_to_judge_the_policy(desk):
    warned = desk.run("train", "gym:CartPole-v1", "--steps", "3000", "--out", "m.safetensors")[1]
    assert "too few trials to compare the policy with `random`" in warned and "not shown to beat" not in warned
