"""Ten machines and one mechanic: a million states, so no tables, planned for by search."""

import numpy as np
from numpy.typing import NDArray

import psr_gym

MACHINES = 10
# By a machine's wear, from new to broken.
OUTPUT = np.array([2.0, 1.6, 0.8, -1.0])
REPAIR_COST = np.array([3.0, 5.0, 7.0, 9.0])
ALARM_CHANCE = np.array([0.1, 0.3, 0.6, 0.9])
WEAR_CHANCE = 0.06
BROKEN = 3

Wear = NDArray[np.int64]
Alarms = NDArray[np.bool_]


class Fleet:
    actions = [*(f"repair-{machine}" for machine in range(MACHINES)), "wait"]
    discount = 0.95

    def start(self, rng: np.random.Generator) -> Wear:
        return np.zeros(MACHINES, np.int64)

    def step(self, wear: Wear, action: int, rng: np.random.Generator) -> tuple[Wear, Alarms, float, bool]:
        earned = OUTPUT[wear]
        following = np.minimum(wear + (rng.random(MACHINES) < WEAR_CHANCE), BROKEN)
        if action < MACHINES:
            earned[action], following[action] = -REPAIR_COST[wear[action]], 0
        return following, rng.random(MACHINES) < ALARM_CHANCE[following], earned.sum(), False

    def likelihood(self, action: int, wear: Wear, alarms: Alarms) -> float:
        return np.where(alarms, ALARM_CHANCE[wear], 1 - ALARM_CHANCE[wear]).prod()

    def rollout(self, wear: Wear) -> float:
        """Wear costs about a repair and a few steps' output. Only the differences between states need be right."""
        return 320 - np.array([0.0, 6.0, 8.5, 10.5])[wear].sum()


if __name__ == "__main__":
    fleet = Fleet()
    policies = {"never repair": lambda alarms: MACHINES, "search": psr_gym.search(fleet, simulations=100)}
    for name, policy in policies.items():
        found = psr_gym.evaluate(policy, fleet, episodes=3, env_options={"max_steps": 40})
        print(f"{name}: {found['return']:.0f} ± {found['return_se']:.0f}")
