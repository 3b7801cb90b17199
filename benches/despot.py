"""Runs the programs of DESPOT's examples, which have its POMCP too, and reads their returns."""

from __future__ import annotations

import re
import statistics
import subprocess
from dataclasses import dataclass
from pathlib import Path

Cell = tuple[int, int]
ROUND = re.compile(r"Initial state:(?P<start>.*?)-----.*?Total discounted reward = (?P<earned>\S+)", re.DOTALL)


@dataclass(frozen=True)
class Field:
    """RockSample's. The rover starts halfway up the west edge."""

    size: int
    rocks: tuple[Cell, ...]

    def as_map(self) -> str:
        marks = {**dict.fromkeys(self.rocks, "-"), (0, self.size // 2): "R"}
        rows = ["".join(marks.get((x, y), ".") for x in range(self.size)) for y in reversed(range(self.size))]
        return "\n".join([f"mapSize = {self.size} {self.size}", *rows])

    def without_luck(self, earned: list[float], good_rocks: list[int]) -> list[float]:
        """Most of the variance comes of the number of good rocks, whose mean is known. So that is a control variate."""
        slope = statistics.linear_regression(good_rocks, earned).slope
        return [own - slope * (good - len(self.rocks) / 2) for own, good in zip(earned, good_rocks, strict=True)]


def returns(examples: Path, field: Field | None, solver: str, seconds: float, episodes: int, kept: Path) -> list[float]:
    """In RockSample, or else in Tag, with the default bounds and priors. What a run prints is `kept` in that folder."""
    name = f"{f'rocksample-{field.size}' if field else 'tag'}-{solver}-{seconds}-{episodes}"
    if not (printed := kept / f"{name}.txt").exists():
        command: list[object] = [examples / "tag/tag"]
        if field:
            (layout := kept / f"{name}.map").write_text(field.as_map())
            command = [examples / "rock_sample/rock_sample", "--model-params", layout]
        command += ["--solver", solver, "--timeout", seconds, "--runs", episodes, "--seed", 1]
        printed.write_bytes(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE).stdout)

    rounds = list(ROUND.finditer(printed.read_text()))
    earned = [float(each["earned"]) for each in rounds]
    return field.without_luck(earned, [each["start"].count("$") for each in rounds]) if field else earned
