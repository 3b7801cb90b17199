"""The default arena in batched NumPy: the peer of the arena's step rate."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

OFFSETS = ((1 - (2 * np.arange(16) + 1) / 16) * np.tan(np.radians(22.5))).astype(np.float32)
COLOURS = np.array([[0, 0, 255], [255, 0, 0], [0, 255, 0], [255, 255, 0], [255, 0, 255], [128] * 3, [0] * 3], np.uint8)
BACKDROP = np.where(OFFSETS > 0, 6, 5).astype(np.uint8)[:, None]


def render(x: Any, y: Any, heading: Any) -> Any:
    """Images of poses: [poses, 16, 16, 3]."""
    x, y, cos, sin = x[:, None], y[:, None], np.cos(heading)[:, None], np.sin(heading)[:, None]
    per_x, per_y = 1 / (cos - OFFSETS * sin), 1 / (sin + OFFSETS * cos)
    to_side, to_end = np.where(per_x > 0, 45 - x, -x) * per_x, np.where(per_y > 0, 45 - y, -y) * per_y
    depth = np.minimum(to_side, to_end)
    surface = np.where(to_side < to_end, np.where(per_x > 0, 1, 3), np.where(per_y > 0, 0, 2))
    x0, x1, y0, y1 = (18 - x) * per_x, (27 - x) * per_x, (18 - y) * per_y, (27 - y) * per_y
    enter, leave = (
        np.maximum(np.minimum(x0, x1), np.minimum(y0, y1)),
        np.minimum(np.maximum(x0, x1), np.maximum(y0, y1)),
    )
    hit = (enter > 0) & (enter <= leave) & (enter < depth)
    depth, surface = np.where(hit, enter, depth), np.where(hit, 4, surface).astype(np.uint8)
    covered = np.abs(OFFSETS)[:, None] * depth[:, None, :] <= 5.5
    return COLOURS.take(np.where(covered, surface[:, None, :], BACKDROP), axis=0)


def steps_per_second(batch: int = 1024, rounds: int = 200) -> float:
    """A move that would collide is dropped, which is less work than stopping at contact."""
    rng = np.random.default_rng(0)
    x, y, heading = rng.uniform([[2], [2], [0]], [[16.0], [43.0], [6.28]], (3, batch)).astype(np.float32)
    began = time.perf_counter()
    for _ in range(rounds):
        action, noise = rng.integers(6, size=batch), rng.standard_normal((2, batch), np.float32)
        heading += np.radians(15 * (action % 3 - 1) + noise[0])
        length = (action >= 3) * (1 + 0.1 * noise[1])
        to_x, to_y = x + length * np.cos(heading), y + length * np.sin(heading)
        clear = np.hypot(to_x - to_x.clip(18, 27), to_y - to_y.clip(18, 27)) >= 2
        free = clear & (np.minimum(to_x, to_y) >= 2) & (np.maximum(to_x, to_y) <= 43)
        x, y = np.where(free, to_x, x), np.where(free, to_y, y)
        render(x, y, heading)
    return batch * rounds / (time.perf_counter() - began)
