"""How well `fit` learns a model of sequences, on the problems of PAutomaC (Verwer, Eyraud and de la Higuera 2014).

It needs `psr_gym` installed, and a folder with each problem's `N.pautomac.train`, `.test` and `_solution.txt`.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from program import BINARY, output

import psr_gym

PROBLEMS = [1, 2, *range(4, 11)]
END = "end"


def strings(path: Path) -> list[list[str]]:
    """Each line but the first has a length, and then the symbols."""
    return [[*(f"s{symbol}" for symbol in line.split()[1:]), END] for line in path.read_text().splitlines()[1:]]


def fitted(training: list[list[str]], options: list[str]) -> psr_gym.Policy:
    """Each string is an episode."""
    with tempfile.TemporaryDirectory() as folder:
        log, model = Path(folder, "log.csv"), Path(folder, "model.safetensors")
        rows = (f"{episode},{symbol}\n" for episode, string in enumerate(training) for symbol in string)
        log.write_text("episode,observation\n" + "".join(rows))
        output(BINARY, "fit", log, "--out", model, *(f"--set={option}" for option in options))
        return psr_gym.load(model)


def log_chance(policy: psr_gym.Policy, string: list[str]) -> float:
    symbols = policy.observation_names or []
    policy.reset()
    total = 0.0
    for symbol in string:
        total += np.log(np.asarray(policy.forecast(0))[symbols.index(symbol)])
        policy.observe(0, symbol)
    return total


def perplexity(true: NDArray[np.float64], log_chances: NDArray[np.float64]) -> float:
    """Both are normalised over the test strings."""
    return float(np.exp(-(true / true.sum()) @ (log_chances - np.logaddexp.reduce(log_chances))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--problems", nargs="+", type=int, default=PROBLEMS)
    parser.add_argument("--set", action="append", default=[], help="an option of `tpsr-em`")
    arguments = parser.parse_args()

    excesses = []
    for number in arguments.problems:
        began = time.perf_counter()
        policy = fitted(strings(arguments.folder / f"{number}.pautomac.train"), arguments.set)
        seconds = time.perf_counter() - began
        ours = np.array([log_chance(policy, test) for test in strings(arguments.folder / f"{number}.pautomac.test")])
        true = np.loadtxt(arguments.folder / f"{number}.pautomac_solution.txt", skiprows=1)
        excesses.append(perplexity(true, ours) - perplexity(true, np.log(true)))
        print(
            f"{number}: {excesses[-1]:.3f} over, with {policy.choices['states']} states, in {seconds:.0f} s", flush=True
        )
    print(f"mean: {statistics.mean(excesses):.3f}")


if __name__ == "__main__":
    main()
