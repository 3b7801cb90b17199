"""`psr-gym solve` beside SARSOP on public files, one core each, with the reading of the file on both clocks."""

from __future__ import annotations

import csv
import json
import math
import statistics
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from program import BINARY, output
from rows import REPEATS, Rows

SEARCH_SECONDS = 60
PRECISION = 0.001
# A file that both finish sooner than this is left out.
SHORTEST_SECONDS = 0.1
# SARSOP prints six digits.
PRINTED_ERROR = 1e-5
# A file, a lower bound that is known to be good, and how long SARSOP may search for it.
MILESTONES = [("rocksample-7-8.pomdpx", 21.2, 300), ("rocksample-11-11.pomdpx", 21.0, 300)]


@dataclass
class Bounds:
    lower: float
    upper: float
    seconds: float
    # What SARSOP says that it took, without reading its file.
    own_seconds: float = 0.0


def sarsop(program: Path, file: Path, limit: int, target: float = math.inf) -> Bounds:
    """The last bounds that it prints, or the first that reach `target`, and when."""
    command = ["stdbuf", "-oL", program, file, "--timeout", limit, "--precision", PRECISION]
    began, found = time.perf_counter(), None
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout or []:
            cells = line.split()
            if len(cells) == 8 and cells[1].isdigit():
                found = Bounds(float(cells[3]), float(cells[4]), time.perf_counter() - began, float(cells[0]))
            if "Writing out policy" in line or (found and found.lower >= target):
                process.kill()
                break
    if found is None:
        raise RuntimeError(f"SARSOP gave no bounds for {file}")
    return found


def solve(file: Path | str, *goal: object) -> list[Bounds]:
    command = [BINARY, "solve", file, *goal, "--time", 10 * SEARCH_SECONDS, "--jobs", 1, "--json"]
    runs = []
    for _ in range(REPEATS):
        facts = json.loads(output(*command))
        if facts["stopped"] not in ("at the precision", "at the target"):
            raise RuntimeError(f"{file}: {facts['stopped']}")
        runs.append(Bounds(facts["lower"], facts["upper"], facts["read_seconds"] + facts["seconds"]))
    return sorted(runs, key=lambda run: run.seconds)


def is_readable(program: Path, file: Path) -> bool:
    trial = subprocess.run([program, file, "--timeout", "0.01"], check=False, capture_output=True)
    return trial.returncode == 0


def files(program: Path, folder: Path) -> Iterator[Path]:
    """A file that lacks a usable discount, or that SARSOP cannot read, is written again for both to read."""
    with (folder / "reference.tsv").open() as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["lower"]]
    for row in rows:
        file = next(folder.glob(f"{row['name']}.pomdp*"))
        if row.get("discount") != row.get("solved_at") or (file.suffix == ".pomdp" and not is_readable(program, file)):
            output(BINARY, "export", file, "--set", f"discount={row['solved_at']}", "--out", file.name)
            file = Path(file.name)
        yield file


def timed(runs: list[Bounds]) -> str:
    return f"{runs[REPEATS // 2].seconds:.3f} s ({runs[0].seconds:.3f} to {runs[-1].seconds:.3f})"


def gaps(program: Path, folders: list[Path]) -> Rows:
    """The time to reach the gap that SARSOP ends with."""
    ratios, left_out = [], []
    for file in (file for folder in folders for file in files(program, folder)):
        theirs = sarsop(program, file, SEARCH_SECONDS)
        gap = max(theirs.upper - theirs.lower, PRECISION)
        runs = solve(file, "--precision", gap)
        ours = runs[REPEATS // 2]
        if max(ours.lower, theirs.lower) > min(ours.upper, theirs.upper) + PRINTED_ERROR * abs(ours.upper):
            raise RuntimeError(f"{file}: {ours} and {theirs} do not overlap")
        if max(ours.seconds, theirs.seconds) < SHORTEST_SECONDS:
            left_out.append(file.name)
            continue
        ratios.append(theirs.seconds / ours.seconds)
        yield (
            f"`{file.name}` to a gap of {gap:.3g}",
            timed(runs),
            f"SARSOP {theirs.seconds:.2f} s",
            f"{ratios[-1]:.1f}×",
        )
    work = f"Geometric mean, without {len(left_out)} files that both finish within {SHORTEST_SECONDS} s"
    yield work, "", "SARSOP", f"{statistics.geometric_mean(ratios):.0f}×"


def milestones(program: Path, folders: list[Path]) -> Rows:
    """The time to reach a lower bound."""
    for name, value, limit in MILESTONES:
        for file in (folder / name for folder in folders if (folder / name).exists()):
            runs = solve(file, "--target", value)
            theirs = sarsop(program, file, limit, value)
            over = "" if theirs.lower >= value else "over "
            ratio = f"{over}{theirs.seconds / runs[REPEATS // 2].seconds:.0f}×"
            yield f"`{name}` to a lower bound of {value}", timed(runs), f"SARSOP {over}{theirs.seconds:.0f} s", ratio
