"""The steps of `tpsr-rank5`, from data to plan, in vectorised NumPy and SciPy, with the same sizes and shortcuts.

`draw` has the steps that use random numbers, and `estimate` those that follow from them. Given psr-gym's own draws,
`estimate` must give psr-gym's model, which `disagreement` measures.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

Options = dict[str, Any]

ACTIONS = 6
# The features are cut to this many directions, which are found from this many trajectories for each.
DIRECTIONS = 64
TRAJECTORIES_PER_DIRECTION = 16
K_MEANS_ROUNDS = 10
# The discount of the values that choose the state's directions.
CONTROL_DISCOUNT = 0.98
GUARD, LEAST_SPREAD = 4.0, 0.25


@dataclass
class Kernels:
    """Normalised Gaussian kernels in PCA space."""

    basis: Any
    offset: Any
    centres: Any

    def weights(self, images: Any, bandwidth: float, faintest: float = 30.0) -> Any:
        """A kernel whose logit is more than `faintest` below the best counts as that far below."""
        points = reals(images) @ self.basis + self.offset
        logits = (points @ self.centres.T - np.square(self.centres).sum(axis=1) / 2) / bandwidth**2
        return special.softmax(np.maximum(logits, logits.max(axis=1, keepdims=True) - faintest), axis=1)


@dataclass
class Draws:
    history: Kernels
    test: Kernels
    observation: Kernels
    # [kernels, DIRECTIONS]
    history_directions: Any
    test_directions: Any


@dataclass
class Model:
    # [actions, kernels, to, from]
    operators: Any
    # [actions, rank]
    rewards: Any
    normalizer: Any
    start: Any
    # For each kernel: the mean state after it, and how far from that a state is trusted.
    anchors: Any
    radii: Any
    # [trajectories, rank]
    histories: Any


def reals(images: Any) -> Any:
    return images.reshape(len(images), -1).astype(np.float32) / 255


def top_directions(left: Any, right: Any, rank: int, passes: int, rng: Any) -> tuple[Any, Any, Any]:
    """The randomised SVD of `left.T @ right`, or of `right` alone: its left vectors, values and right vectors."""

    def times(thin: Any) -> Any:
        return right @ thin if left is None else left.T @ (right @ thin)

    def transposed_times(thin: Any) -> Any:
        return right.T @ (thin if left is None else left @ thin)

    found = linalg.qr(times(rng.standard_normal((right.shape[1], rank + 8 + rank // 4), np.float32)), mode="economic")[
        0
    ]
    for _ in range(passes):
        found = linalg.qr(times(linalg.qr(transposed_times(found), mode="economic")[0]), mode="economic")[0]
    rights, values, lefts = linalg.svd(transposed_times(found), full_matrices=False)
    return found @ lefts[:rank].T, values[:rank], rights[:, :rank]


def k_means(points: Any, count: int, rng: Any) -> Any:
    """With k-means++ seeding. Where there are as many centres as points, each distinct point is one."""
    if count >= len(points):
        return np.unique(points, axis=0)
    chosen, gaps = [rng.integers(len(points))], np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.square(points - points[chosen[-1]]).sum(axis=1))
        chosen.append(np.searchsorted(gaps.cumsum(), rng.random() * gaps.sum()))
    centres = points[chosen]
    for _ in range(K_MEANS_ROUNDS):
        labels = (2 * points @ centres.T - np.square(centres).sum(axis=1)).argmax(axis=1)
        sizes, sums = np.bincount(labels, minlength=count), np.zeros_like(centres)
        np.add.at(sums, labels, points)
        centres[sizes > 0] = sums[sizes > 0] / sizes[sizes > 0, None]
    return centres


def place_kernels(images: Any, count: int, most_rows: int, options: Options, rng: Any) -> Kernels:
    sample = reals(images[:: math.ceil(len(images) / most_rows)])
    mean = sample.mean(axis=0)
    _, spreads, directions = top_directions(None, sample - mean, options["components"], 1, rng)
    gains = spreads ** -options["whitening"]
    basis = directions * gains / np.sqrt(np.square(spreads * gains).sum() / len(sample))
    return Kernels(basis, -mean @ basis, k_means((reals(images) - mean) @ basis, count, rng))


def draw(early: Any, late: Any, options: Options, rng: Any) -> Draws:
    """`early` trajectories give the centres, and a sample of `late` ones the directions. Each has 7 images."""
    window_rows = 40 * options["components"] + 500
    history, test = (
        place_kernels(early[:, at : at + 3], options["kernels"], window_rows, options, rng) for at in (0, 4)
    )
    observation = place_kernels(early[:, 3], options["observation_kernels"], 3000, options, rng)

    sample = late[:: math.ceil(len(late) / (TRAJECTORIES_PER_DIRECTION * DIRECTIONS))]
    features = test.weights(sample[:, 3:6], options["bandwidth"]), history.weights(sample[:, :3], options["bandwidth"])
    of_tests, _, of_histories = top_directions(*features, DIRECTIONS, 0, rng)
    return Draws(history, test, observation, of_histories, of_tests)


def canonical_directions(history: Any, test: Any, options: Options) -> tuple[Any, Any, Any]:
    """Ridge CCA: the bases of histories and of tests, and the correlations. Embedded histories have unit covariance."""

    def root(features: Any) -> Any:
        covariance = features.T @ features / len(features)
        ridge = np.trace(covariance) * (options["ridge"] / len(features) + 1e-11)
        return linalg.cholesky(covariance + ridge * np.eye(len(covariance)), lower=True)

    test_root, history_root, size = root(test), root(history), options["rank"] + options["spare_directions"]
    half = linalg.solve_triangular(test_root, test.T @ history / len(test), lower=True)
    left, values, right = linalg.svd(linalg.solve_triangular(history_root, half.T, lower=True).T)
    basis = linalg.solve_triangular(history_root.T, right[:size].T)
    spread = linalg.cholesky((history @ basis).T @ (history @ basis) / len(history), lower=True)
    basis = linalg.solve_triangular(spread, basis.T, lower=True).T
    return basis, linalg.solve_triangular(test_root.T, left[:, :size]), values[:size]


def regression(covariates: Any) -> Any:
    return covariates @ np.linalg.inv(covariates.T @ covariates + np.eye(covariates.shape[1]))


def control_directions(x: Any, next_x: Any, reward: Any, taken: list[Any], values: Any, options: Options) -> Any:
    """The most predictable directions, with a bonus for those that predict reward and that decide between actions."""
    along_reward = x.T @ reward / len(x)
    value = np.linalg.solve(np.eye(len(values)) - CONTROL_DISCOUNT * x.T @ next_x / len(x), along_reward)
    action_values = np.stack([regression(x[at]).T @ (next_x[at] @ value) for at in taken])
    advantage = np.linalg.svd(action_values - action_values.mean(axis=0))[2][0]
    bonus = np.outer(advantage, advantage) + 0.5 * np.outer(along_reward, along_reward) / (along_reward @ along_reward)
    merit = np.diag(np.square(values / values[0])) + options["control_weight"] * bonus
    return np.linalg.eigh(merit)[1][:, -options["rank"] :]


def estimate(draws: Draws, images: Any, actions: Any, rewards: Any, options: Options) -> Model:
    def embedded(kernels: Kernels, first: int, directions: Any) -> Any:
        chunks = np.array_split(images[:, first : first + 3], len(images) // 100)
        parts = [kernels.weights(chunk, options["bandwidth"]) @ directions.astype(np.float32) for chunk in chunks]
        return np.concatenate(parts).astype(np.float64)

    history, test = embedded(draws.history, 0, draws.history_directions), embedded(draws.test, 3, draws.test_directions)
    history_basis, test_basis, values = canonical_directions(history, test, options)
    x, next_x = history @ history_basis, embedded(draws.history, 1, draws.history_directions @ history_basis)
    y, next_y = test @ test_basis, embedded(draws.test, 4, draws.test_directions @ test_basis)

    taken, reward, last = [actions[:, 3] == action for action in range(ACTIONS)], rewards[:, 3], rewards[:, 2]
    directions = control_directions(x, next_x, reward, taken, values, options)
    unexplained = last - x @ (x.T @ last) / len(x)
    covariates = np.column_stack([x, unexplained / (np.sqrt(np.square(unexplained).mean()) + 1e-6 * last.max())])
    instruments = np.zeros((len(x), options["rank"]))
    for at in taken:
        instruments[at] = regression(covariates[at])[:, :-1] @ directions * (at.sum() + 1)

    states, next_states = x @ directions, next_x @ directions
    tested = y.T @ states / len(x)
    covariance = states.T @ instruments
    estimated_next = next_y @ tested @ (covariance @ np.linalg.pinv((y @ tested).T @ instruments)).T
    weights = draws.observation.weights(images[:, 3], options["observation_bandwidth"])
    weights = np.where(weights > math.exp(-12) * weights.max(axis=1, keepdims=True), weights, 0)

    fits = [(at, instruments[at] @ np.linalg.inv(states[at].T @ instruments[at])) for at in taken]
    pairs = [(weights[at], np.einsum("ni,nj->nij", estimated_next[at], fit).reshape(len(fit), -1)) for at, fit in fits]
    operators = np.stack([own.T @ products.astype(np.float32) for own, products in pairs])
    counts = weights.sum(axis=0)[:, None] + 1e-30
    anchors = weights.T @ next_states.astype(np.float32) / counts
    spreads = (weights.T @ np.square(next_states).astype(np.float32) / counts - np.square(anchors)).sum(axis=1)
    return Model(
        operators=operators.reshape(ACTIONS, -1, options["rank"], options["rank"]),
        rewards=np.stack([reward[at] @ fit for at, fit in fits]),
        normalizer=np.linalg.solve(covariance, states.sum(axis=0)),
        start=states.mean(axis=0),
        anchors=anchors,
        radii=GUARD * (np.sqrt(np.maximum(spreads, 0)) + LEAST_SPREAD),
        histories=states,
    )


def perseus(model: Model, options: Options, rng: Any) -> Any:
    """The α-vectors for the horizon. A successor that is improbable or strange counts as its kernel's mean state."""
    states, vectors = np.vstack([model.start, model.histories]), np.zeros((1, options["rank"]))
    for _ in range(options["horizon"]):
        before, after = (states @ vectors.T).max(axis=1), np.full(len(states), -np.inf)
        tolerance = 1e-5 * (1 - options["planning_discount"]) * max(abs(before[0]), 0.01 * model.rewards.max())
        new: list[Any] = []
        for point in [0, *rng.permutation(np.arange(1, len(states)))]:
            if after[point] > before[point] + tolerance:
                continue
            successors = model.operators @ states[point]
            chances = successors @ model.normalizer
            is_trusted = chances > 0.01 / len(model.anchors)
            successors /= np.where(is_trusted, chances, 1)[..., None]
            is_trusted &= np.linalg.norm(successors - model.anchors, axis=2) <= model.radii
            scores = np.where(is_trusted[..., None], successors, model.anchors) @ vectors.T
            values = model.rewards @ states[point] + options["planning_discount"] * (chances * scores.max(axis=2)).sum(
                1
            )

            action = values.argmax()
            future = np.einsum("oi,oij->j", vectors[scores[action].argmax(axis=1)], model.operators[action])
            vector = model.rewards[action] + options["planning_discount"] * future
            if vector @ states[point] > after[point] + tolerance:
                new.append(vector)
                after = np.maximum(after, states @ vector)
        vectors = np.array(new)
    return vectors


def disagreement(model: Model, vectors: Any, ours: Any, our_vectors: Any) -> tuple[float, float]:
    """The relative differences from psr-gym's arrays: in what the models predict, and in the plans' mean values.

    The two may use different coordinates, so they are compared on each history's rewards and two-step forecasts.
    """
    histories = ours["histories"]

    def predictions(operators: Any, rewards: Any, normalizer: Any, states: Any) -> list[Any]:
        after_two = np.einsum("i,aoij,bjk->aobk", normalizer, operators, operators.sum(axis=1), optimize=True)
        return [states @ rewards.T, after_two @ states[::100].T]

    theirs = predictions(model.operators, model.rewards, model.normalizer, model.histories)
    own = predictions(ours["operators"].swapaxes(2, 3), ours["rewards"], ours["normalizer"], histories)
    in_model = max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(theirs, own, strict=True))
    values = (model.histories @ vectors.T).max(axis=1).mean(), (histories @ our_vectors.T).max(axis=1).mean()
    return float(in_model), float(abs(values[0] / values[1] - 1))
