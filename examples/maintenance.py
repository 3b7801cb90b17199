"""From arrays to a rule: at what chance of wear should a machine be repaired, and how does that depend on the price?"""

import dataclasses

import numpy as np

import psr_gym

WEEKS = 24
RUN, REPAIR = range(2)

model = psr_gym.Pomdp.from_arrays(
    state_names=["sound", "worn"],
    action_names=["run", "repair"],
    observation_names=["quiet", "rattle"],
    start=[1, 0],
    transitions=[[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]],
    observations=[[0.8, 0.2], [0.35, 0.65]],
    rewards=[[10, 2], [-10, -10]],
    discount=1,
)


def threshold(plan: psr_gym.Policy) -> float:
    """The least chance of wear at which the plan repairs, or NaN if it never would."""
    for worn in np.linspace(0, 1, 101):
        plan.state = {"sound": 1 - worn, "worn": worn}
        if plan.act() == REPAIR:
            return float(worn)
    return np.nan


print("price  profit  repair from a chance of wear of, with 24 weeks left / with 4")
for price in (0, 5, 10, 20, 40):
    priced = dataclasses.replace(model, rewards=np.array([model.rewards[RUN], [-price, -price]]))
    plan = psr_gym.solve(priced, horizon=WEEKS, precision=0.01)
    early = threshold(plan)
    plan.step = WEEKS - 4
    print(f"{price:5}  {plan.lower:6.1f}  {early:.2f}  {threshold(plan):.2f}")
