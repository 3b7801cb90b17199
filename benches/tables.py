"""Prints a run's results as `docs/results.md` has them: an environment to a row, and an agent to a column."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

import pandas as pd

MOST_DECIMALS = 2


def cell(values: pd.Series, decimals: int) -> str:
    """The mean over seeds, and their range unless it rounds to that."""
    mean, low, high = (f"{value:z,.{decimals}f}" for value in (values.mean(), values.min(), values.max()))
    return (mean if low == high else f"{mean} ({low} to {high})").replace("-", "−")


def table(rows: pd.DataFrame, measure: str, agents: list[str]) -> str:
    """Each row has about three digits of its best result."""
    lines = [f"| Problem | {' | '.join(f'`{agent}`' for agent in agents)} |", f"|---|{'--:|' * len(agents)}"]
    for env, own in rows.dropna(subset=measure).groupby("env"):
        by_agent = own.groupby("agent")[measure]
        whole_digits = math.floor(math.log10(max(abs(by_agent.mean().max()), 1)))
        decimals = max(MOST_DECIMALS - whole_digits, 0)
        cells = [cell(by_agent.get_group(agent), decimals) if agent in by_agent.groups else "" for agent in agents]
        lines.append(f"| `{env}` | {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="a run folder")
    parser.add_argument("--measure", default="score", help="a column of results.csv")
    parser.add_argument("--agents", nargs="*", help="their order; by default the best comes first")
    arguments = parser.parse_args()

    rows = pd.read_csv(arguments.run / "results.csv")
    if (rows["status"] != "ok").any():
        raise SystemExit("some jobs failed, and a table would hide that; run them again")
    ranked = rows.groupby("agent")[arguments.measure].median().sort_values(ascending=False).index
    print(table(rows, arguments.measure, arguments.agents or list(ranked)))


if __name__ == "__main__":
    main()
