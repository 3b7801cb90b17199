"""Applied problems as users write them. Importing this registers each as `applied/NAME-v0`.

Each has a yardstick: a good policy that knows the rules, but sees only what an agent sees.
"""

from __future__ import annotations

import gymnasium

from psr_gym_bridge.applied.adaptation import Link, Tutor
from psr_gym_bridge.applied.control import Battery, Dose, Fishery, Heating, Irrigation, Pests
from psr_gym_bridge.applied.inference import Channels, Corridor, Evidence, Rescue, Reversal, Routing
from psr_gym_bridge.applied.maintenance import Alarm, Pump, Screening, Wear
from psr_gym_bridge.applied.problem import Problem
from psr_gym_bridge.applied.trade import Inventory, Pricing, Staffing, Trend

PROBLEMS: tuple[type[Problem], ...] = (
    *(Link, Tutor),
    *(Battery, Dose, Fishery, Heating, Irrigation, Pests),
    *(Channels, Corridor, Evidence, Rescue, Reversal, Routing),
    *(Alarm, Pump, Screening, Wear),
    *(Inventory, Pricing, Staffing, Trend),
)

for problem in PROBLEMS:
    gymnasium.register(
        f"applied/{problem.__name__}-v0", f"{problem.__module__}:{problem.__name__}", max_episode_steps=problem.steps
    )
