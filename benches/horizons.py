"""Finite horizons: beside SARSOP with the clock in the state, and how the time grows with the horizon."""

from __future__ import annotations

import math
import statistics
from pathlib import Path
from typing import Any

import numpy as np
from rows import REPEATS, Rows, duration
from solvers import PRECISION, PRINTED_ERROR, sarsop, solve, timed

import psr_gym

PROBLEMS = ["4x3", "network", "hallway", "hallway2", "rocksample"]
HORIZONS = (10, 50)
SEARCH_SECONDS = 10
# Growth is measured to a gap of this share of the value, up to so many steps.
GROWTH_PROBLEMS = ["tiger", "cheese", "shuttle", "4x3", "network"]
GROWTH_GAP = 0.01
GROWTH_HORIZONS = (25, 50, 100, 200)


def with_clock(model: Any, steps: int) -> str:
    """In POMDPX, where the step is a fully observed variable. After the last, nothing changes or is earned."""
    actions, states, symbols = model.observations.shape

    def entry(instance: str, table: Any, kind: str = "ProbTable") -> str:
        cells = table if isinstance(table, str) else " ".join(map(repr, np.ravel(table).tolist()))
        return f"<Entry><Instance>{instance}</Instance><{kind}>{cells}</{kind}></Entry>"

    def function(variable: str, parents: str, entries: list[str], kind: str = "CondProb") -> str:
        table = f'<Parameter type="TBL">{"".join(entries)}</Parameter>'
        return f"<{kind}><Var>{variable}</Var><Parent>{parents}</Parent>{table}</{kind}>"

    ticks = [entry(f"s{step} s{min(step + 1, steps)}", "1") for step in range(steps + 1)]
    moves = [entry("* - - -", model.transitions), entry(f"s{steps} * - -", "identity")]
    rewards = [entry(f"s{step} - -", model.rewards, "ValueTable") for step in range(steps)]
    return f"""<?xml version="1.0"?>
<pomdpx version="1.0"><Discount>{model.discount}</Discount>
<Variable>
<StateVar vnamePrev="t0" vnameCurr="t1" fullyObs="true"><NumValues>{steps + 1}</NumValues></StateVar>
<StateVar vnamePrev="x0" vnameCurr="x1"><NumValues>{states}</NumValues></StateVar>
<ObsVar vname="o"><NumValues>{symbols}</NumValues></ObsVar>
<ActionVar vname="a"><NumValues>{actions}</NumValues></ActionVar><RewardVar vname="r"/>
</Variable>
<InitialStateBelief>{function("t0", "null", [entry("-", np.eye(steps + 1)[0])])}
{function("x0", "null", [entry("-", model.start)])}</InitialStateBelief>
<StateTransitionFunction>{function("t1", "t0", ticks)}{function("x1", "t0 a x0", moves)}</StateTransitionFunction>
<ObsFunction>{function("o", "a x1", [entry("- - -", model.observations)])}</ObsFunction>
<RewardFunction>{function("r", "t0 a x0", rewards, "Func")}</RewardFunction>
</pomdpx>"""


def gaps(program: Path) -> Rows:
    """The time to reach the gap that SARSOP ends with. Its reading of the file, which is large, is not counted."""
    ratios = []
    for name, steps in ((name, steps) for name in PROBLEMS for steps in HORIZONS):
        (file := Path("clocked.pomdpx")).write_text(with_clock(psr_gym.make(name).model, steps))
        theirs = sarsop(program, file, SEARCH_SECONDS)
        gap = max(theirs.upper - theirs.lower, PRECISION)
        runs = solve(name, "--horizon", steps, "--precision", gap)
        ours = runs[REPEATS // 2]
        if max(ours.lower, theirs.lower) > min(ours.upper, theirs.upper) + PRINTED_ERROR * max(abs(ours.upper), 1):
            raise RuntimeError(f"{name}: {ours} and {theirs} do not overlap")
        ratios.append(theirs.own_seconds / ours.seconds)
        yield (
            f"`{name}`, {steps} steps, to a gap of {gap:.3g}",
            timed(runs),
            f"SARSOP {theirs.own_seconds:.2f} s",
            f"{ratios[-1]:.1f}×",
        )
    yield "Geometric mean", "", "SARSOP", f"{statistics.geometric_mean(ratios):.0f}×"


def growth() -> Rows:
    """Without a discount, so that every step counts."""
    for name in GROWTH_PROBLEMS:
        times = []
        for steps in GROWTH_HORIZONS:
            value = psr_gym.solve(name, horizon=steps, discount=1, time=0.1).lower or 0.0
            runs = solve(name, "--horizon", steps, "--discount", 1, "--precision", GROWTH_GAP * abs(value))
            times.append(runs[REPEATS // 2].seconds)
        power = statistics.linear_regression(list(map(math.log, GROWTH_HORIZONS)), list(map(math.log, times))).slope
        first = f"{GROWTH_HORIZONS[0]} steps: {duration(times[0])}"
        yield f"`{name}`, {GROWTH_HORIZONS[-1]} steps", duration(times[-1]), first, f"the power {power:.1f}"
