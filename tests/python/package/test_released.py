"""What was written for an earlier release keeps working."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import psr_gym

TESTS = Path(__file__).resolve().parents[2]


def test_a_program_for_0_2_still_runs():
    subprocess.run([sys.executable, TESTS / "released/0.2.0/program.py"], check=True)


def test_a_model_of_0_2_still_takes_members_of_gymnasiums_spaces():
    policy = psr_gym.load(TESTS / "fixtures/0.2.0/models/pole-values.safetensors")
    policy.reset(np.zeros(4, np.float32))
    assert policy.act() in (0, 1) and policy.forecast(0).shape == (4,)
