import shutil
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import psr_gym

SMALL = {"seeds": 1, "train_steps": 300, "eval_episodes": 20, "env": ["tiger"]}


def test_rows_are_those_of_the_csv_and_show_as_a_table():
    rows = psr_gym.run({**SMALL, "agent": ["random", {"id": "oracle", "name": "best"}]}, "out", set={"seeds": 2})
    ours, stored = pd.DataFrame(rows), pd.read_csv("out/results.csv")
    assert list(ours) == list(stored) and pl.DataFrame(rows).height == 4
    pd.testing.assert_frame_equal(ours.dropna(axis=1), stored.dropna(axis=1), check_dtype=False)
    assert rows._repr_html_().split("<p>")[0] in (rows.folder / "report.html").read_text()
    assert "best (privileged)" in repr(rows)


def test_a_python_agent_is_evaluated_like_any_other():
    agents = ["oracle", "py:my_agents:Planner", "py:my_agents:Repeat"]
    planner, repeat, oracle = psr_gym.run({**SMALL, "agent": agents}, "out")
    assert planner["return"] == oracle["return"]
    assert repeat["return"] == pytest.approx(-(1 - 0.95 ** repeat["episode_steps"]) / 0.05)
    assert repeat["agent_options"].startswith('{"action":0,')


def test_it_is_found_beside_its_config_and_resumed(desk):
    Path("here").mkdir()
    shutil.copy(Path(__file__).parent / "my_agents.py", "here/mine.py")
    Path("here/s.toml").write_text("seeds=1\ntrain_steps=50\n[[env]]\nid='tiger'\n[[agent]]\nid='py:mine:Repeat'")
    assert "1 of 1 jobs" in desk.run("run", "here/s.toml", "--out=out")[1]
    assert "1 of 2 jobs" in desk.run("run", "out/config.toml", "--out=out", "--set=seeds=2")[1]
    assert "was 0 and is 1" in desk.run("run", "here/s.toml", "--out=out", "--set=Repeat.action=1", status=2)[1]


def test_a_class_that_cannot_be_imported_is_sent_along():
    class Local:
        reset = observe = lambda *_: None

        def train(self, env, steps, seed):
            return self

        def act(self, mask):
            return mask.argmax()

    (row,) = psr_gym.run({**SMALL, "env": "gym:odd_envs:Masked-v0", "agent": Local}, "out")
    assert (row["agent"], row["status"]) == ("Local", "ok") and row["total_reward"] < 5


def test_a_faulty_agent_fails_only_its_job():
    faults = {"a": {"extra_steps": 1}, "b": {"fault": "raises"}, "c": {"action": 3}, "d": {"fault": "nothing"}, "e": {}}
    agents = [{"id": "py:my_agents:Repeat", "name": name, **options} for name, options in faults.items()]
    with pytest.warns(psr_gym.ResultWarning, match="failed"):
        errors = [row["error"] for row in psr_gym.run({**SMALL, "agent": agents}, "out")]
    assert "more than its 300 steps" in errors[0] and "my_agents.py:" in errors[0]
    assert "ZeroDivisionError" in errors[1] and "from 0 to 2" in errors[2] and "`train` gave None" in errors[3]
    assert errors[4] is None


@pytest.mark.parametrize(
    ("agent", "fix"),
    [
        ({"id": "py:my_agents:Repeat", "acton": 1}, "did you mean `action`"),
        ("py:my_agents:Absent", "has no class `Absent`"),
        ("py:absent:Agent", "No module named 'absent'"),
        ("py:mine.py", "write `py:mine:Agent`"),
    ],
)
def test_a_wrong_agent_is_refused_before_any_work(agent, fix):
    with pytest.raises(psr_gym.InputError, match=fix):
        psr_gym.run({**SMALL, "agent": agent}, "out")
    assert not Path("out").exists()
