"""Prints a run's results as `docs/results.md` has them: an environment to a row, and an agent to a column."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Iterator
from fnmatch import fnmatch
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

MOST_DECIMALS = 2


def result_files(run: Path) -> Iterator[Path]:
    """One for each job that the run's config asks for, finished or not."""
    asked = json.loads((run / "run.json").read_text())
    for env, budgets, agents in asked["envs"]:
        if len(budgets) > 1:
            raise SystemExit(f"{env} has several budgets, and a cell would pool them; run each into its own folder")
        for agent, seed in product(agents, asked["seeds"]):
            yield run / env / agent / f"seed-{seed}" / f"steps-{budgets[0]}" / "result.json"


def measures(path: Path) -> dict[str, Any]:
    """Those of one job. Its score counts from the best blind policy, and there is none if that is optimal."""
    job = json.loads(path.read_text()) if path.exists() else None
    if job is None or job["error"]:
        raise SystemExit(f"{path.parent} failed or has not finished, and a table would hide that; run the suite again")
    found, ends = job["metrics"], job["references"] or {}
    if found["score"] is not None and ends.get("blind") is not None and not ends.get("of_total_reward"):
        floor = max(ends["floor"], ends["blind"])
        has_room = not math.isclose(floor, ends["ceiling"])
        found["score"] = (found["return"] - floor) / (ends["ceiling"] - floor) if has_room else None
    return {"env": job["env"]["name"], "agent": job["agent"]["name"], **found}


def number(value: float, decimals: int = MOST_DECIMALS) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−")


def cell(values: pd.Series, decimals: int) -> str:
    """The mean over seeds, and their range unless it rounds to that."""
    mean, low, high = (number(value, decimals) for value in (values.mean(), values.min(), values.max()))
    return mean if low == high else f"{mean} ({low} to {high})"


def line(title: str, cells: list[str]) -> str:
    return f"| {title} | {' | '.join(cells)} |"


def table(jobs: pd.DataFrame, measure: str, agents: list[str]) -> str:
    """Each row has about three digits of its best result. Scores end with their mean, and the worst environment's."""
    lines = [line("Problem", [f"`{agent}`" for agent in agents]), f"|---|{'--:|' * len(agents)}"]
    for env, own in jobs.groupby("env"):
        by_agent = own.groupby("agent")[measure]
        whole_digits = math.floor(math.log10(max(abs(by_agent.mean().max()), 1)))
        decimals = max(MOST_DECIMALS - whole_digits, 0)
        cells = [cell(by_agent.get_group(agent), decimals) if agent in by_agent.groups else "" for agent in agents]
        lines.append(line(f"`{env}`", cells))

    if measure == "score":
        means = jobs.groupby(["agent", "env"])[measure].mean()
        lines.append(line("**Mean**", [f"**{number(means[agent].mean())}**" for agent in agents]))
        lines.append(line("Worst", [f"{number(means[agent].min())} (`{means[agent].idxmin()}`)" for agent in agents]))
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="a run folder with one budget for each environment")
    parser.add_argument("--measure", default="score", help="a column of results.csv")
    parser.add_argument("--envs", nargs="*", default=["*"], help="their names, or patterns such as '*-aliases'")
    parser.add_argument("--agents", nargs="*", help="their order; by default the best comes first")
    arguments = parser.parse_args()

    jobs = pd.DataFrame(map(measures, result_files(arguments.run)))
    is_chosen = jobs["env"].map(lambda env: any(fnmatch(env, pattern) for pattern in arguments.envs))
    jobs = jobs[is_chosen].dropna(subset=arguments.measure)
    ranked = jobs.groupby("agent")[arguments.measure].median().sort_values(ascending=False).index
    print(table(jobs, arguments.measure, arguments.agents or list(ranked)))


if __name__ == "__main__":
    main()
