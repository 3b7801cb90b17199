"""What learns nothing works where there is no libtorch, and says what the whole program does."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import psr_gym
from psr_gym import _program

COMMAND = Path(sys.executable).with_name("psr-gym")


def command(line, **variables):
    return subprocess.run([COMMAND, *line.split()], env={**os.environ, **variables}, capture_output=True, text=True)


def test_only_learning_needs_libtorch():
    psr_gym.run({"seeds": 1, "train_steps": 100, "eval_episodes": 2, "env": "tiger", "agent": "random"}, "out")
    lines = [
        *("--help", "fit --help", "list", "list tpsr-em", "check tiger", "export tiger --out t.pomdp", "report out"),
        *("solve t.pomdp --out t.safetensors", "collect tiger --steps 500 --out t.csv", "inspect t.csv"),
        *("eval t.safetensors tiger --episodes 5", "predict t.safetensors t.csv", "show t.safetensors --out t.html"),
    ]
    for line in lines:
        assert (done := command(line, LIBTORCH="nowhere")).returncode == 0, (line, done.stderr)
    assert "LIBTORCH is" in command("fit t.csv --out f.safetensors", LIBTORCH="nowhere").stderr
    assert b"libtorch_cpu" not in _program.LIGHT_PROGRAM.read_bytes()


@pytest.mark.parametrize("line", ["list", "list --json", "list tpsr-em", "list oracle --json", "list serch"])
def test_agents_are_listed_as_by_the_whole_program(line):
    program, variables = _program.locate(["fit"])
    whole = subprocess.run([program, *line.split()], env=variables, capture_output=True, text=True)
    light = command(line)
    assert (light.stdout, light.stderr) == (whole.stdout, whole.stderr)


def test_inspect_and_evaluate_give_the_commands_json(monkeypatch):
    monkeypatch.setenv("LIBTORCH", "nowhere")
    command("collect tiger --steps 500 --out t.csv")
    inspected = json.loads(command("inspect t.csv --json").stdout)
    assert psr_gym.inspect("t.csv") == inspected and psr_gym.inspect(pd.read_csv("t.csv")).keys() == inspected.keys()

    (plan := psr_gym.solve("tiger")).save("t.safetensors")
    printed = json.loads(command("eval t.safetensors tiger --episodes 20 --seed 3 --json").stdout)
    found = psr_gym.evaluate(plan, "tiger", 20, seed=3)
    assert {**found, "eval_seconds": 0} == {**printed, "eval_seconds": 0}

    # Any other object plays the same episodes.
    wrapped = type("Wrapped", (), {name: staticmethod(getattr(plan, name)) for name in ("reset", "act", "observe")})
    played = psr_gym.evaluate(wrapped(), "tiger", 20, seed=3)
    assert played == pytest.approx({key: printed[key] for key in played})
