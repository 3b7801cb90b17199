"""psr-gym's spaces as Gymnasium's.

Gymnasium needs an observation at reset. Where a problem has none, it gets a start: one last symbol, or else an array
of zeros. Real zeros are negative, which tells them from those that an environment gives.
"""

from __future__ import annotations

from typing import Any

from psr_gym_bridge.channel import load


def observation_space(observations: dict[str, Any], has_start: bool) -> Any:
    """`observations` is a space as psr-gym names it, such as `{"bytes": [16, 16, 3]}`."""
    np, spaces = load("numpy"), load("gymnasium").spaces
    if "discrete" in observations:
        return spaces.Discrete(len(observations["discrete"]) + has_start)
    if "bytes" in observations:
        return spaces.Box(0, 255, observations["bytes"], np.uint8)
    largest = np.finfo(np.float32).max
    return spaces.Box(-largest, largest, observations["real"], np.float32)


def real_action_space(problem: dict[str, Any]) -> Any:
    np = load("numpy")
    low, high = np.array(problem["real_actions"]["bounds"], np.float32).T
    return load("gymnasium").spaces.Box(low, high)


def start(space: Any) -> Any:
    """What stands for no observation in a space from `observation_space`."""
    return load("numpy").full(space.shape, -0.0, space.dtype) if space.shape else int(space.n) - 1
