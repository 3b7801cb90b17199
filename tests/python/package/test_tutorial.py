"""The tutorial's files and commands, as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

TUTORIAL = (Path(__file__).resolve().parents[3] / "docs/tutorial.md").read_text()


def test_the_tutorial_runs_and_gives_what_it_says():
    for name, content in re.findall(r"Save this as `(\S+)`:\n\n```\w+\n(.*?)```", TUTORIAL, re.DOTALL):
        Path(name).write_text(content)
    # With this flag TensorBoard reads the events and ends, rather than serving them.
    script = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL, re.DOTALL)).replace(
        "tensorboard ", "tensorboard --inspect "
    )
    variables = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    printed = subprocess.run(["sh", "-ec", script], env=variables, check=True, stdout=subprocess.PIPE, text=True).stdout

    earned = (
        pd.read_csv("runs/workshop/results.csv").query("train_steps == 20000").groupby("agent")["total_reward"].mean()
    )
    assert min(earned["auto"], earned["tpsr"]) > 28 and earned["memoryless"] < 0
    assert "eval/total_reward" in printed and "This graph acts without a belief" in Path("workshop.html").read_text()
