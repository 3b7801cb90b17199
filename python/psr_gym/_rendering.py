"""Showing the last step of an environment that has no picture of its own."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psr_gym._recipe import Recipe

WIDTH, PANEL_HEIGHT = 256, 128
DARK, ACTION_COLOUR, OBSERVATION_COLOUR = (40, 40, 40), (230, 159, 0), (86, 180, 233)


def text(recipe: Recipe, action: Any, observation: Any, reward: float) -> str:
    names = recipe.observation_names()
    seen = names[observation] if names else np.array2string(observation.ravel(), precision=3, threshold=12)
    if action is None:
        return f"observation: {seen}\n"
    taken = np.array2string(np.ravel(action), precision=3) if recipe.is_real else recipe.problem["actions"][action]
    return f"action: {taken}, observation: {seen}, reward: {reward:g}\n"


def picture(recipe: Recipe, action: Any, observation: Any) -> NDArray[np.uint8]:
    """A cell for each action or component, above one for each symbol or value. What was done and seen is lit."""
    names = recipe.observation_names()
    if recipe.is_real:
        low, high = np.array(recipe.problem["real_actions"]["bounds"]).T
        taken = ((low if action is None else action) - low) / np.maximum(high - low, np.finfo(float).tiny)
    else:
        taken = np.arange(len(recipe.problem["actions"])) == action
    if names:
        seen = np.arange(len(names)) == observation
    else:
        values = observation.ravel().astype(float)
        seen = (values - values.min()) / (np.ptp(values) or 1)
    return np.concatenate([panel(taken, ACTION_COLOUR), panel(seen, OBSERVATION_COLOUR)])


def panel(levels: NDArray[Any], colour: tuple[int, int, int]) -> NDArray[np.uint8]:
    """A grid of cells, each lit to its level from 0 to 1, with black lines between them if there is room."""
    rows = max(1, math.isqrt(len(levels) * PANEL_HEIGHT // WIDTH))
    columns = math.ceil(len(levels) / rows)
    cells = np.zeros((rows * columns, 3), np.uint8)
    cells[: len(levels)] = np.outer(1 - levels.astype(float), DARK) + np.outer(levels, colour)

    row, column = np.arange(PANEL_HEIGHT) * rows // PANEL_HEIGHT, np.arange(WIDTH) * columns // WIDTH
    image = cells.reshape(rows, columns, 3)[np.ix_(row, column)]
    if 4 * columns <= WIDTH:
        image[np.diff(row, prepend=-1) > 0] = image[:, np.diff(column, prepend=-1) > 0] = 0
    return image
