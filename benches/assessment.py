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
from logged_problems import BEHAVIOURS, HELD_OUT, NAMES, Behaviour, Floats, Problem, as_rule, returns
from usual_estimators import Followed, fitted_q_evaluation, weighted_importance_sampling

import psr_gym

SIZES = [3_000, 30_000, 10_000, 3_000, 30_000, 100_000]
DISCOUNTS = [0.95, 0.99]
LOGS_PER_PROBLEM = 6
LARGE = 30_000
WORSE = -0.05
# The truth is measured in batches of about so many steps, until it is so many standard errors from every line that
# a figure draws, or up to a limit.
BATCH_STEPS = 30_000
SETTLED = 2.0
MOST_BATCHES = 8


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
    """None if the log has only one action, or no rewards. Behaviours, sizes and discounts take turns."""
    turn = NAMES.index(problem.name) + number
    name, steps = list(BEHAVIOURS)[(number + turn // len(SIZES)) % len(BEHAVIOURS)], SIZES[turn % len(SIZES)]
    behaviour = BEHAVIOURS[name]
    discount = problem.env.discount if problem.is_classic else DISCOUNTS[number // 2 % 2]
    log = problem.log(behaviour, steps, seed * LOGS_PER_PROBLEM + number)
    if len(np.unique(log["action"])) == 1:
        return None

    shown = {column: cells for column, cells in log.items() if column != "propensity" or number % 2}
    how: dict[str, Any] = {"layout": "before", "discount": discount, "observe_reward": problem.observes_reward}
    # A rule that keeps to a grid would be read as one of named actions.
    how["actions"] = "real" if problem.is_real else None
    policy = psr_gym.fit(shown, missing=[], quiet=True, **how)
    if not policy.assessment:
        return None

    scale = problem.scale(discount)
    low, high = (policy.assessment["gain"][end] for end in ("low", "high"))
    interval = (-np.inf, np.inf) if low is None else (low / scale, high / scale)
    verdict = policy.assessment["verdict"]
    episodes = int(BATCH_STEPS * (log["episode"].max() + 1) / steps)
    truth = Truth(problem, behaviour, discount, episodes)
    values, gains = truth.of(policy, lines=[*interval, WORSE, *[0.0] * (verdict == "better")])

    bold_gain, errors = None, None
    if steps >= LARGE and behaviour.noise:
        is_bold = policy.choices["caution"] == "none"
        bold = None if is_bold else psr_gym.fit(shown, missing=[], caution=False, quiet=True, **how)
        bold_gain = float((truth.of(bold, lines=[gains.mean()])[1] if bold else gains).mean())
    if "propensity" in log and policy.choices["caution"] != "the log's policy" and problem.needs_memory(discount):
        followed = Followed.by(policy, log, discount)
        usual = [fitted_q_evaluation(followed), weighted_importance_sampling(followed)]
        estimates = [policy.assessment["policy"]["estimate"], *usual]
        errors = [float(abs(estimate - values.mean()) / scale) for estimate in estimates]
    return Outcome(problem.name, name, steps, verdict, interval, float(gains.mean()), bold_gain, errors)


@dataclass
class Truth:
    problem: Problem
    behaviour: Behaviour
    discount: float
    batch_episodes: int

    def of(self, policy: psr_gym.Policy, lines: list[float]) -> tuple[Floats, Floats]:
        """Each episode's return, and its gain over the log's policy on the same seed, as a share of the scale."""
        values, gains = np.empty(0), np.empty(0)
        for batch in range(MOST_BATCHES):
            seeds = range(batch * self.batch_episodes, (batch + 1) * self.batch_episodes)
            own = returns(self.problem.rewards(as_rule(policy), seeds), self.discount)
            of_log = returns(self.problem.rewards_of(self.behaviour, seeds), self.discount)
            values = np.append(values, own)
            gains = np.append(gains, (own - of_log) / self.problem.scale(self.discount))
            if all(abs(gains.mean() - line) >= SETTLED * gains.std() / np.sqrt(len(gains)) for line in lines):
                break
        return values, gains


def share(outcomes: list[Outcome], holds: Callable[[Outcome], bool]) -> str:
    count = sum(map(holds, outcomes))
    return f"{count / max(len(outcomes), 1):.0%} ({count} of {len(outcomes)})"


def figures(outcomes: list[Outcome]) -> Iterator[tuple[str, str]]:
    def is_covered(outcome: Outcome) -> bool:
        return outcome.interval[0] <= outcome.gain <= outcome.interval[1]

    strict = [outcome for outcome in outcomes if not BEHAVIOURS[outcome.behaviour].noise]
    promising = [outcome for outcome in outcomes if outcome.steps >= LARGE and outcome.gain > 0.2]
    # Where caution gains, it counts as costing nothing.
    costs = [max(outcome.bold_gain - outcome.gain, 0.0) for outcome in outcomes if outcome.bold_gain is not None]
    errors = np.median([outcome.errors for outcome in outcomes if outcome.errors] or [[np.nan] * 3], axis=0)

    yield "The interval of the gain holds the truth", share(outcomes, is_covered)
    yield "The same, on logs of strict rules", share(strict, is_covered)
    yield "The verdict is better, and the policy worse", share(outcomes, lambda o: o.verdict == "better" and o.gain < 0)
    yield "The policy is worse by over 0.05", share(outcomes, lambda outcome: outcome.gain < WORSE)
    yield "A gain over 0.2 on a large log is called better", share(promising, lambda o: o.verdict == "better")
    yield "The mean cost of caution on large logs that try every action", f"{statistics.mean(costs or [np.nan]):.3f}"
    yield "The median error: ours; fitted Q evaluation; importance sampling", "; ".join(f"{e:.3f}" for e in errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--problems", nargs="*", choices=NAMES, default=NAMES, metavar="NAME")
    parser.add_argument("--seed", type=int, default=60)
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
