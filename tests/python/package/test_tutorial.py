"""The tutorials' files and commands, as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).resolve().parents[3] / "docs"


def follow(page):
    """Saves the page's files, runs its commands, and gives what they print."""
    text = (DOCS / page).read_text()
    for name, content in re.findall(r"Save this as `(\S+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content)
    # With this flag TensorBoard reads the events and ends, rather than serving them.
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).replace("tensorboard ", "tensorboard --inspect ")
    variables = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    return subprocess.run(["sh", "-ec", script], env=variables, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_the_way_from_a_log_to_a_decision_gives_what_it_says():
    printed = follow("decision.md")
    assert re.findall(r"^verdict: (\w+)", printed, re.MULTILINE) == ["unknown", "better", "better"]
    of_logs, of_policies = (re.findall(rf"^{key}: (\S+) \(95%", printed, re.MULTILINE) for key in ("log", "policy"))
    assert float(of_logs[0]) < 0 and float(of_policies[1]) > 2


def test_the_tutorial_runs_and_gives_what_it_says():
    printed = follow("tutorial.md")
    earned = (
        pd.read_csv("runs/workshop/results.csv").query("train_steps == 30000").groupby("agent")["total_reward"].mean()
    )
    assert 45 < min(earned["auto"], earned["tpsr"]) < 55 and earned["memoryless"] < 0
    assert "eval/total_reward" in printed and "This graph acts without a belief" in Path("workshop.html").read_text()
