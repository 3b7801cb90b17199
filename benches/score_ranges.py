"""Measures the `score_range` of each problem of the suite `applied`. It needs the package `psr_gym` installed."""

from psr_gym_bridge.applied import PROBLEMS
from psr_gym_bridge.applied.problem import score_range

EPISODES = 3000

if __name__ == "__main__":
    for problem in PROBLEMS:
        low, high = score_range(problem(), EPISODES)
        print(f"{problem.__name__}: score_range = [{low:.3f}, {high:.3f}]", flush=True)
