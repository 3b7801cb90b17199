"""The usual off-policy estimates, which take the observation for the state or need none."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.cluster.vq import kmeans2

import psr_gym

# Real observations are cut into a cell for each so many steps, up to a limit.
STEPS_PER_CELL = 100
MOST_CELLS = 200


@dataclass
class Followed:
    """A log, and what a policy would have done along it."""

    log: dict[str, NDArray[Any]]
    chosen: NDArray[np.int64]
    discount: float

    @classmethod
    def by(cls, policy: psr_gym.Policy, log: dict[str, NDArray[Any]], discount: float) -> Followed:
        chosen = []
        for row, seen in enumerate(log["observation"]):
            if row and log["episode"][row] == log["episode"][row - 1]:
                policy.observe(log["action"][row - 1], seen, log["reward"][row - 1])
            else:
                policy.reset(seen)
            chosen.append(policy.act())
        return cls(log, np.array(chosen), discount)

    @property
    def starts(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(self.log["episode"], prepend=-1))


def weighted_importance_sampling(followed: Followed) -> float:
    """Per decision (Precup et al. 2000), with true propensities. A step that no episode reaches earns as the last."""
    log = followed.log
    times = np.arange(len(log["reward"])) - followed.starts[log["episode"]]
    shape = (log["episode"].max() + 1, times.max() + 1)
    ratios, rewards = np.ones(shape), np.zeros(shape)
    ratios[log["episode"], times] = (followed.chosen == log["action"]) / log["propensity"]
    rewards[log["episode"], times] = log["reward"]

    value, mean_reward = 0.0, 0.0
    for time, weights in enumerate(np.cumprod(ratios, axis=1).T):
        if weights.any():
            mean_reward = float(np.average(rewards[:, time], weights=weights))
        value += followed.discount**time * mean_reward
    return value


def fitted_q_evaluation(followed: Followed) -> float:
    """On the last observation (Le et al. 2019), with a table. An action that a cell never saw has its mean value."""
    log = followed.log
    cells = cells_of(log["observation"])
    shape = (cells.max() + 1, max(log["action"].max(), followed.chosen.max()) + 1)
    goes_on = np.diff(log["episode"], append=-1) == 0
    rows = np.flatnonzero(goes_on | log["terminated"])
    pairs = np.ravel_multi_index((cells[rows], log["action"][rows]), shape)
    summing = sparse.csr_array((np.ones(len(rows)), (pairs, rows)), shape=(np.prod(shape), len(cells)))
    counts = summing.sum(axis=1).reshape(shape)

    values = np.zeros(shape)
    for _ in range(np.bincount(log["episode"]).max()):
        later = np.roll(values[cells, followed.chosen], -1) * goes_on
        sums = (summing @ (log["reward"] + followed.discount * later)).reshape(shape)
        of_cell = sums.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True).clip(1)
        values = np.where(counts > 0, sums / counts.clip(1), of_cell)
    return float(values[cells, followed.chosen][followed.starts].mean())


def cells_of(observations: NDArray[Any]) -> NDArray[np.intp]:
    if observations.ndim == 1:
        return np.unique(observations, return_inverse=True)[1]
    standardised = (observations - observations.mean(axis=0)) / observations.std(axis=0).clip(1e-9)
    count = min(len(observations) // STEPS_PER_CELL, MOST_CELLS, len(np.unique(observations, axis=0)))
    return np.asarray(kmeans2(standardised.astype(float), count, minit="++", seed=0)[1])
