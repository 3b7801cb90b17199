"""Tests of the release binary against real peers: TensorBoard, Chromium, SciPy, NumPy, Gymnasium and Slurm."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

BINARY = Path(__file__).resolve().parents[2] / "target/release/psr-gym"


class Desk:
    def __init__(self, path):
        self.path = path
        self.env = {**os.environ, "PSR_GYM_PYTHON": sys.executable, "PYTHONPATH": str(Path(__file__).parent)}

    def start(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([BINARY, *arguments], cwd=self.path, env=self.env, text=True, **pipes)

    def run(self, *arguments, status=0):
        process = self.start(*arguments)
        out, err = process.communicate(timeout=300)
        assert process.returncode == status, err
        return out, err

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--json")[0])

    def suite(self, text, *arguments, status=0):
        (self.path / "s.toml").write_text(text)
        self.run("run", "s.toml", "--out", "out", *arguments, status=status)
        return self.results("out")

    def results(self, run):
        with (self.path / run / "results.csv").open() as file:
            return [{key: cell for key, cell in row.items() if "seconds" not in key} for row in csv.DictReader(file)]


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
