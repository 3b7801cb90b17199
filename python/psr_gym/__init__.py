"""Learning to act under partial observability: environments, agents and benchmark suites.

Importing this registers every built-in environment with Gymnasium, as `psr_gym/ID-v0`.
"""

from psr_gym import _native, _registration
from psr_gym._assessing import assess
from psr_gym._env import Env
from psr_gym._errors import Error, InputError, ResultWarning, RunError
from psr_gym._evaluating import evaluate
from psr_gym._learning import Interrupted, fit, inspect, load, train
from psr_gym._models import Hmm, Pomdp, Tpsr
from psr_gym._policy import Policy
from psr_gym._registration import make, make_vec
from psr_gym._searching import Search, search
from psr_gym._simulator_env import SimulatorEnv
from psr_gym._simulators import Simulator
from psr_gym._solving import solve
from psr_gym._suites import Results, run
from psr_gym._vector_env import VectorEnv
from psr_gym_bridge.training import BudgetSpentError, TrainingEnv

__version__: str = _native.VERSION
__all__ = [
    "BudgetSpentError",
    "Env",
    "Error",
    "Hmm",
    "InputError",
    "Interrupted",
    "Policy",
    "Pomdp",
    "ResultWarning",
    "Results",
    "RunError",
    "Search",
    "Simulator",
    "SimulatorEnv",
    "Tpsr",
    "TrainingEnv",
    "VectorEnv",
    "assess",
    "evaluate",
    "fit",
    "inspect",
    "load",
    "make",
    "make_vec",
    "run",
    "search",
    "solve",
    "train",
]

_registration.register_built_in()
