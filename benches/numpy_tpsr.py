"""The steps of `tpsr-rank5`, from data to value function, in plain vectorised NumPy and SciPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, special
from scipy.sparse.linalg import svds

RANK, ACTIONS, CENTRE_TRAJECTORIES = 5, 6, 2000


def kernels(rows: Any, count: int, bandwidth: float, options: dict[str, Any]) -> Callable[[Any], Any]:
    """Normalised Gaussian kernels in PCA space, centred by k-means."""
    mean = rows.mean(axis=0)
    _, spreads, directions = svds(rows - mean, options["components"], rng=0)
    basis = directions.T * spreads ** -options["whitening"]
    basis /= np.sqrt(np.square((rows - mean) @ basis).sum(axis=1).mean())
    points = (rows - mean) @ basis
    centres = np.unique(points, axis=0)
    centres = centres[np.random.default_rng(0).permutation(len(centres))[:count]]
    for _ in range(10 if 2 * count < len(points) else 0):
        members = np.eye(len(centres), dtype=np.float32)[(points @ centres.T * 2 - np.square(centres).sum(1)).argmax(1)]
        centres = (members.T @ points + 1e-6 * centres) / (members.sum(axis=0)[:, None] + 1e-6)

    def features(rows: Any) -> Any:
        logits = ((rows - mean) @ basis @ centres.T - np.square(centres).sum(axis=1) / 2) / bandwidth**2
        return special.softmax(np.maximum(logits, logits.max(axis=1, keepdims=True) - 30), axis=1)

    return features


def learn(images: Any, actions: Any, rewards: Any, options: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The operators [actions, kernels, rank, rank], the rewards [actions, rank] and the embedded histories."""
    early, late = images[:CENTRE_TRAJECTORIES], images[CENTRE_TRAJECTORIES:]
    actions, rewards = actions[CENTRE_TRAJECTORIES:], rewards[CENTRE_TRAJECTORIES:]

    def window(images: Any, first: int, steps: int = 3) -> Any:
        return images[:, first : first + steps].reshape(len(images), -1).astype(np.float32) / 255

    indicative = kernels(window(early, 0), options["kernels"], options["bandwidth"], options)
    characteristic = kernels(window(early, 4), options["kernels"], options["bandwidth"], options)
    observed = kernels(window(early, 3, 1), options["observation_kernels"], options["observation_bandwidth"], options)
    history, test = indicative(window(late, 0)), characteristic(window(late, 3))

    def root(features: Any) -> Any:
        covariance = (features.T @ features).astype(np.float64)
        ridge = np.trace(covariance) * options["ridge"] / len(features)
        return linalg.cholesky(covariance + ridge * np.eye(len(covariance)), lower=True)

    test_root, history_root = root(test), root(history)
    half = linalg.solve_triangular(test_root, test.T @ history, lower=True)
    whitened = linalg.solve_triangular(history_root, half.T, lower=True).T
    left, spreads, right = svds(whitened, RANK + options["spare_directions"], rng=0)
    test_basis = linalg.solve_triangular(test_root.T, left).astype(np.float32)
    history_basis = linalg.solve_triangular(history_root.T, right.T).astype(np.float32)
    history_basis /= np.sqrt(np.square(history @ history_basis).mean(axis=0))
    x, next_x = history @ history_basis, indicative(window(late, 1)) @ history_basis
    y, next_y = test @ test_basis, characteristic(window(late, 4)) @ test_basis

    taken = [actions[:, 3] == action for action in range(ACTIONS)]
    last = rewards[:, 2] - x @ np.linalg.lstsq(x, rewards[:, 2])[0]
    regressions = [np.linalg.pinv(np.column_stack([x, last])[at])[:-1].astype(np.float32) for at in taken]
    next_value = next_x @ np.linalg.solve(x.T @ (x - 0.98 * next_x), x.T @ rewards[:, 3])
    action_values = np.stack([fit @ next_value[at] for fit, at in zip(regressions, taken, strict=True)])
    advantage = np.linalg.svd(action_values - action_values.mean(axis=0))[2][0]
    reward = x.T @ rewards[:, 3]
    bonus = np.outer(advantage, advantage) + 0.5 * np.outer(reward, reward) / (reward @ reward)
    merit = np.diag(np.square(spreads / spreads.max())) + options["control_weight"] * bonus
    directions = np.linalg.eigh(merit)[1][:, -RANK:].astype(np.float32)
    states = x @ directions
    tested = y.T @ states
    next_states = next_y @ tested @ np.linalg.solve(states.T @ y @ tested, states.T @ states)

    weights = observed(window(late, 3, 1))
    parts = [(directions.T @ fit, at) for fit, at in zip(regressions, taken, strict=True)]
    operators = [np.einsum("no,ni,jn->oij", weights[at], next_states[at], fit, optimize=True) for fit, at in parts]
    return np.stack(operators), np.stack([fit @ rewards[at, 3] for fit, at in parts]).astype(np.float32), states


def perseus(operators: Any, rewards: Any, states: Any, discount: float = 0.8, horizon: int = 10) -> Any:
    vectors, order = np.zeros((1, RANK), np.float32), np.random.default_rng(0).permutation(len(states))
    for _ in range(horizon):
        before, after = (states @ vectors.T).max(axis=1), np.full(len(states), -np.inf)
        new: list[Any] = []
        for point in order:
            if after[point] > before[point]:
                continue
            scores = operators @ states[point] @ vectors.T
            values = rewards @ states[point] + discount * scores.max(axis=2).sum(axis=1)
            action = values.argmax()
            if not new or values[action] > after[point] + 1e-5 * abs(after[point]):
                following = vectors[scores[action].argmax(axis=1)]
                new.append(rewards[action] + discount * np.einsum("oi,oij->j", following, operators[action]))
                after = np.maximum(after, states @ new[-1])
        vectors = np.array(new)
    return vectors
