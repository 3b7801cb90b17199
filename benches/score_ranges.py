"""Measures the `score_range` of the named problems of the suite `applied`, or of all. It needs `psr_gym` installed."""

import sys
from pathlib import Path

import tomllib

from psr_gym_bridge.applied import PROBLEMS
from psr_gym_bridge.applied.problem import score_range

SUITE = Path(__file__).parent.parent / "configs" / "applied.toml"
# Each end of a range rests on this many times the episodes that an agent is evaluated on.
EVALUATIONS = 5

if __name__ == "__main__":
    suite = tomllib.loads(SUITE.read_text())
    episodes = {env["name"]: env.get("eval_episodes", suite["eval_episodes"]) for env in suite["env"]}
    problems = {problem.__name__: problem for problem in PROBLEMS}
    for name in sys.argv[1:] or problems:
        low, high = score_range(problems[name](), EVALUATIONS * episodes[name])
        print(f"{name}: score_range = [{low:.3f}, {high:.3f}]", flush=True)
