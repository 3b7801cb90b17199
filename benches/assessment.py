"""Fits policies to logs of `classic` and `applied`, and sets what `fit` says of them beside the simulator's truth.

It needs `psr_gym` installed. Each finished log is kept in the folder, so a run can be stopped, shared out and resumed.
"""

from __future__ import annotations

import argparse
import json
import statistics
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from logged_problems import BEHAVIOURS, NAMES, Problem, as_rule, returns
from usual_estimators import Followed, fitted_q_evaluation, weighted_importance_sampling

import psr_gym

# No rule or constant of the assessment was chosen on these.
HELD_OUT = {"1d", "network", "shuttle", "tmaze"}
HELD_OUT |= {"Alarm", "Boat", "Crane", "Heating", "Link", "Pests", "Screening", "Staffing", "Tutor"}
SIZES = [3_000, 30_000, 10_000, 3_000, 30_000, 100_000]
DISCOUNTS = [0.95, 0.99]
LOGS_PER_PROBLEM = 6
LARGE = 30_000
# The truth rests on this many times the log's episodes, within these limits on its steps.
TRUTH_FACTOR = 3
TRUTH_STEPS = (40_000, 150_000)


@dataclass
class Outcome:
    """Of one log. Gains and errors are shares of the problem's scale."""

    problem: str
    behaviour: str
    steps: int
    verdict: str
    interval: tuple[float, float]
    gain: float
    # On a large log that tries every action: the true gain without caution.
    bold_gain: float | None
    # Where the policy departs from the log's, and memory matters: the errors in its value, ours first.
    errors: list[float] | None


def outcome(problem: Problem, number: int, seed: int) -> Outcome | None:
    """None if the log has only one action. Behaviours, sizes and discounts take turns."""
    turn = NAMES.index(problem.name) + number
    name, steps = list(BEHAVIOURS)[(number + turn // len(SIZES)) % len(BEHAVIOURS)], SIZES[turn % len(SIZES)]
    behaviour = BEHAVIOURS[name]
    discount = problem.env.discount if problem.is_classic else DISCOUNTS[number // 2 % 2]
    log = problem.log(behaviour, steps, seed * LOGS_PER_PROBLEM + number)
    if len(np.unique(log["action"])) == 1:
        return None

    shown = {column: cells for column, cells in log.items() if column != "propensity" or number % 2}
    how: dict[str, Any] = {"layout": "before", "discount": discount, "observe_reward": problem.observes_reward}
    policy = psr_gym.fit(shown, missing=[], quiet=True, **how)
    assert policy.assessment

    scale = problem.scale(discount)
    episodes = int(np.clip(TRUTH_FACTOR * steps, *TRUTH_STEPS) * (log["episode"].max() + 1) / steps)
    of_log = returns(problem.rewards_of(behaviour, episodes), discount).mean()

    def value(policy: psr_gym.Policy) -> float:
        return float(returns(problem.rewards(as_rule(policy), episodes), discount).mean())

    truth, bold_truth, errors = value(policy), None, None
    if steps >= LARGE and behaviour.noise:
        is_bold = policy.choices["caution"] == "none"
        bold_truth = truth if is_bold else value(psr_gym.fit(shown, missing=[], caution=False, quiet=True, **how))
    if "propensity" in log and policy.choices["caution"] != "the log's policy" and problem.needs_memory(discount):
        followed = Followed.by(policy, log, discount)
        estimates = [fitted_q_evaluation(followed), weighted_importance_sampling(followed)]
        errors = [abs(estimate - truth) / scale for estimate in [policy.assessment["policy"]["estimate"], *estimates]]

    low, high = (policy.assessment["gain"][end] for end in ("low", "high"))
    interval = (-np.inf, np.inf) if low is None else (low / scale, high / scale)
    bold_gain = None if bold_truth is None else (bold_truth - of_log) / scale
    verdict = policy.assessment["verdict"]
    return Outcome(problem.name, name, steps, verdict, interval, (truth - of_log) / scale, bold_gain, errors)


def share(outcomes: list[Outcome], holds: Callable[[Outcome], bool]) -> str:
    count = sum(map(holds, outcomes))
    return f"{count / max(len(outcomes), 1):.0%} ({count} of {len(outcomes)})"


def figures(outcomes: list[Outcome]) -> Iterator[tuple[str, str]]:
    def is_covered(outcome: Outcome) -> bool:
        return outcome.interval[0] <= outcome.gain <= outcome.interval[1]

    strict = [outcome for outcome in outcomes if not BEHAVIOURS[outcome.behaviour].noise]
    promising = [outcome for outcome in outcomes if outcome.steps >= LARGE and outcome.gain > 0.2]
    costs = [outcome.bold_gain - outcome.gain for outcome in outcomes if outcome.bold_gain is not None]
    errors = np.median([outcome.errors for outcome in outcomes if outcome.errors] or [[np.nan] * 3], axis=0)

    yield "The interval of the gain holds the truth", share(outcomes, is_covered)
    yield "The same, on logs of strict rules", share(strict, is_covered)
    yield "The verdict is better, and the policy worse", share(outcomes, lambda o: o.verdict == "better" and o.gain < 0)
    yield "The policy is worse by over 0.05", share(outcomes, lambda outcome: outcome.gain < -0.05)
    yield "A gain over 0.2 on a large log is called better", share(promising, lambda o: o.verdict == "better")
    yield "The mean cost of caution on large logs that try every action", f"{statistics.mean(costs or [np.nan]):.3f}"
    yield "The median error: ours; fitted Q evaluation; importance sampling", "; ".join(f"{e:.3f}" for e in errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--problems", nargs="*", choices=NAMES, default=NAMES, metavar="NAME")
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    arguments.folder.mkdir(parents=True, exist_ok=True)

    for problem in map(Problem, arguments.problems):
        for number in range(LOGS_PER_PROBLEM):
            if not (path := arguments.folder / f"{problem.name}-{number}.json").exists():
                found = outcome(problem, number, arguments.seed)
                path.write_text(json.dumps(found and asdict(found)))

    stored = (json.loads(path.read_text()) for path in arguments.folder.glob("*.json"))
    outcomes = [Outcome(**fields) for fields in stored if fields]
    held_out = [outcome for outcome in outcomes if outcome.problem in HELD_OUT]
    print("| What | All problems | Those held out |\n|---|--:|--:|")
    for (what, of_all), (_, of_held_out) in zip(figures(outcomes), figures(held_out), strict=True):
        print(f"| {what} | {of_all} | {of_held_out} |")


if __name__ == "__main__":
    main()
