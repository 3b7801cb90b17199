"""A real TensorBoard server on loopback, which keeps running while results change."""

import json
import re
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager

import pytest

SUITE = "seeds=1\ntrain_steps=[1000, 2000]\neval_episodes=20\n[[env]]\nid='tiger'\n[[agent]]\nid='random'\n"
# TensorBoard's default reader, which is in Rust, and its older one in Python.
READERS = ["--load_fast=true", "--load_fast=false"]


@contextmanager
def tensorboard(folder, reader):
    flags = ["--logdir", str(folder), "--host", "127.0.0.1", "--port", "0", "--reload_interval", "1", reader]
    log = folder.parent / "tensorboard.log"
    with log.open("w") as output:
        server = subprocess.Popen([sys.executable, "-m", "tensorboard.main", *flags], stdout=output, stderr=output)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(path, body=None):
        query = "?" + urllib.parse.urlencode({"request": json.dumps(body)}) if body else ""
        with opener.open(f"{address}data/plugin/{path}{query}", timeout=30) as reply:
            return json.load(reply)

    try:
        address = eventually(lambda: re.search(r"http://127\.0\.0\.1:\d+/", log.read_text())).group()
        yield ask
    finally:
        server.terminate()
        server.wait()


def eventually(found):
    deadline = time.monotonic() + 60
    while not (value := found()):
        assert time.monotonic() < deadline
        time.sleep(0.3)
    return value


@pytest.mark.parametrize("reader", READERS)
def test_a_running_tensorboard_shows_new_values(desk, reader):
    def shows(rows):
        if "eval/return" not in ask("scalars/tags").get("tiger/random/seed-0", {}):
            return False
        points = ask("scalars/scalars?run=tiger/random/seed-0&tag=eval/return")
        return [point[1:] for point in points] == [
            [int(row["train_steps"]), pytest.approx(float(row["return"]), rel=1e-6)] for row in rows
        ]

    first = desk.suite(SUITE)
    with tensorboard(desk.path / "out", reader) as ask:
        eventually(lambda: shows(first))
        more = ["--set", "eval_episodes=200"]
        forced = desk.suite(SUITE, *more, "--force")
        assert forced[0]["return"] != first[0]["return"]
        eventually(lambda: shows(forced))

        more += ["--set", "train_steps=[500, 1000, 2000]"]
        smaller = desk.suite(SUITE, *more)
        eventually(lambda: shows(smaller))

        (desk.path / "out/tiger/random/seed-0/steps-1000/result.json").unlink()
        before = ask("scalars/scalars?run=tiger/random/seed-0&tag=eval/return")[1][0]
        retried = desk.suite(SUITE, *more)
        eventually(
            lambda: shows(retried) and ask("scalars/scalars?run=tiger/random/seed-0&tag=eval/return")[1][0] > before
        )
    with tensorboard(desk.path / "out", reader) as ask:
        eventually(lambda: shows(retried))


@pytest.mark.parametrize("reader", READERS)
def test_hparams_load_when_an_option_is_auto_and_a_number(desk, reader):
    agent = "[[agent]]\nid='tpsr'\nplanning_effort=0.1\n"
    desk.suite(f"{SUITE}max_steps=9\n{agent}{agent}name='fixed'\nsweep={{rank=[2, 3]}}", "--set", "train_steps=1000")
    with tensorboard(desk.path / "out", reader) as ask:
        eventually(lambda: len(ask("scalars/tags")) == 4)
        types = {
            info["name"]: info["type"] for info in ask("hparams/experiment", {"experimentName": ""})["hparamInfos"]
        }
        columns = [{"hparam": name, "order": "ORDER_ASC"} for name in types]
        query = {"allowedStatuses": ["STATUS_UNKNOWN"], "colParams": columns, "sliceSize": 100}
        groups = [group["hparams"] for group in ask("hparams/session_groups", query)["sessionGroups"]]
    assert {(group.get("rank"), group.get("rank (number)")) for group in groups} == {
        (None, None), ("auto", None), ("2", 2), ("3", 3)
    }  # fmt: skip
    assert types["rank (number)"] == types["planning_effort"] == "DATA_TYPE_FLOAT64"


@pytest.mark.parametrize("reader", READERS)
def test_learning_curves_show_while_a_job_runs(desk, reader):
    env = "[[env]]\nid='gym:odd_envs:Masked-v0'\nname='slow'\nkwargs={pause=0.002}\n"
    agent = "[[agent]]\nid='ppo-gru'\nrollout_steps=64\nepochs=1\n"
    (desk.path / "s.toml").write_text(f"seeds=1\ntrain_steps=100_000\n{env}{agent}")
    with desk.start("run", "s.toml", "--out", "out") as job:
        try:
            eventually((desk.path / "out").exists)
            with tensorboard(desk.path / "out", reader) as ask:
                wanted = {"train/return", "train/value_loss"}
                eventually(lambda: wanted <= set(ask("scalars/tags").get("slow/ppo-gru/seed-0", {})))
            assert job.poll() is None
        finally:
            job.terminate()
