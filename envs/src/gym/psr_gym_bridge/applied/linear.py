"""Linear systems with real actions, Gaussian noise and a quadratic cost."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from .problem import Player, Problem, Rng, reals

RICCATI_STEPS = 500


class Linear(Problem):
    """`x' = A x + B u + jitter`, seen as `C x + blur`, at a cost of `x'ᵀ Q x' + effort · uᵀu`.

    Yardstick: a Kalman filter with LQR, clipped to the bounds.
    """

    A: Any
    B: Any
    C: Any
    Q: Any
    effort: float
    bound = 2.0
    jitter = 0.1
    blur = 0.3

    def __init__(self) -> None:
        self.action_space = Box(-self.bound, self.bound, (self.B.shape[1],), np.float32)
        self.observation_space = reals(len(self.C))

    def sight(self, rng: Rng) -> Any:
        return self.C @ self.x + rng.normal(0, self.blur, len(self.C))

    def begin(self, rng: Rng) -> Any:
        self.x = rng.normal(size=len(self.A))
        return self.sight(rng)

    def move(self, action: Any, rng: Rng) -> tuple[Any, ...]:
        self.x = self.A @ self.x + self.B @ action + rng.normal(0, self.jitter, len(self.A))
        return self.sight(rng), -(self.x @ self.Q @ self.x + self.effort * action @ action)

    def feedback(self) -> Any:
        """The gain of the linear-quadratic regulator."""
        cost, price = self.Q, self.effort * np.eye(self.B.shape[1])
        for _ in range(RICCATI_STEPS):
            gain = np.linalg.solve(price + self.B.T @ cost @ self.B, self.B.T @ cost @ self.A)
            cost = self.Q + self.A.T @ cost @ (self.A - self.B @ gain)
        return gain

    def yardstick(self, seen: Any) -> Player:
        feedback = self.feedback()
        mean, covariance = np.zeros(len(self.A)), np.eye(len(self.A))
        while True:
            of_sight = self.C @ covariance @ self.C.T + self.blur**2 * np.eye(len(self.C))
            gain = np.linalg.solve(of_sight, self.C @ covariance).T
            mean = mean + gain @ (seen - self.C @ mean)
            covariance = covariance - gain @ self.C @ covariance
            push = np.clip(-feedback @ mean, -self.bound, self.bound)
            seen, _ = yield push
            mean = self.A @ mean + self.B @ push
            covariance = self.A @ covariance @ self.A.T + self.jitter**2 * np.eye(len(self.A))


class Spring(Linear):
    """Still a lightly damped spring, seeing only its noisy position."""

    A = np.array([[0.97, 0.2], [-0.2, 0.97]])
    B = np.array([[0], [0.3]])
    C = np.array([[1.0, 0]])
    Q = np.eye(2)
    effort = 0.5


def rooms(count: int) -> tuple[Any, Any, Any, Any]:
    """`A`, `B`, `C` and `Q` of so many rooms. The state is their temperatures, and then their draughts."""
    heat = 0.8 * np.eye(count) + 0.08 * (np.eye(count, k=1) + np.eye(count, k=-1))
    dynamics = np.block([[heat, 0.3 * np.eye(count)], [np.zeros((count, count)), 0.98 * np.eye(count)]])
    temperatures = np.eye(count, 2 * count)
    return dynamics, 0.4 * temperatures.T, temperatures, temperatures.T @ temperatures


class Rooms(Linear):
    """Rooms in a row, each with a heater, a noisy thermometer and an unseen draught."""

    effort = 0.2

    def __init__(self, count: int = 6) -> None:
        self.A, self.B, self.C, self.Q = rooms(count)
        super().__init__()


class Crane(Linear):
    """Bring a swinging load to rest over its mark, by the speed of the trolley.

    The state is the place and speed of the trolley, and then of the load. Only the two places are seen.
    """

    A = np.array([[1, 0.25, 0, 0], [0, 0.6, 0, 0], [0.06, 0, 0.94, 0.25], [0.45, 0, -0.45, 0.93]])
    B = np.array([[0.05], [0.4], [0], [0]])
    C = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0]])
    Q = np.diag([0, 0, 1, 0.3])
    effort = 0.1
    bound = 3.0
    jitter = 0.05
