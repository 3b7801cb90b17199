"""Applied problems as users write them. Importing this registers each as `applied/NAME-v0`.

Each has a yardstick: a good policy that knows the rules, but sees only what an agent sees.
"""

from __future__ import annotations

import gymnasium

from .adaptation import Link, Tutor
from .control import Battery, Dose, Fishery, Heating, Irrigation, Pests
from .inference import Channels, Corridor, Evidence, Rescue, Reversal, Routing
from .linear import Crane, Rooms, Spring
from .maintenance import Alarm, Pump, Screening, Wear
from .nonlinear import Boat, Chemostat, Tanks
from .problem import Problem
from .trade import Inventory, Pricing, Staffing, Trend

PROBLEMS: tuple[type[Problem], ...] = (
    *(Link, Tutor),
    *(Battery, Dose, Fishery, Heating, Irrigation, Pests),
    *(Channels, Corridor, Evidence, Rescue, Reversal, Routing),
    *(Crane, Rooms, Spring),
    *(Boat, Chemostat, Tanks),
    *(Alarm, Pump, Screening, Wear),
    *(Inventory, Pricing, Staffing, Trend),
)

for problem in PROBLEMS:
    gymnasium.register(
        f"applied/{problem.__name__}-v0", f"{problem.__module__}:{problem.__name__}", max_episode_steps=problem.steps
    )
