"""The algorithms of Stable-Baselines3 and sb3-contrib as agents, such as `py:psr_gym.sb3:RecurrentPPO`.

An agent's options are the algorithm's keywords, and those of `Adapter`.
"""

import contextlib
import functools
import importlib
import inspect
from typing import Any, ClassVar

import gymnasium
import numpy as np

from psr_gym_bridge.training import BudgetSpentError, TrainingEnv

PACKAGES = ("stable_baselines3", "sb3_contrib")
# The keywords that the adapter sets itself.
FIXED = {"self", "policy", "env", "seed", "verbose", "device", "tensorboard_log", "_init_setup_model"}
# Stable-Baselines3's convolutions need an image with sides of at least this many pixels.
SMALLEST_IMAGE = 36
# Advantages are normalised, which takes this many steps.
SHORTEST_ROLLOUT = 2
# Where the library's own defaults are slow or weak on small problems. These are the sizes of `ppo-gru`.
DEFAULTS: dict[str, dict[str, Any]] = {
    "RecurrentPPO": {
        "copies": 8,
        "learning_rate": 1e-3,
        "batch_size": 256,
        "policy_kwargs": {"lstm_hidden_size": 64, "net_arch": [64, 64]},
    }
}
# These take only discrete actions, and so keep to the grid of real ones.
DISCRETE_ONLY = {"DQN", "QRDQN", "MaskablePPO"}
# These are meant for rewards as they are.
UNNORMALISED = {"SAC", "TD3", "TQC", "DDPG", "CrossQ"}


class Inputs:
    """What the network sees in one episode: the observation and the action before it, for the latest so many `frames`.

    They are one vector, but for a large image.
    """

    def __init__(self, env: TrainingEnv, frames: int) -> None:
        self.seen, self.actions, self.frames = env.observation_space, env.action_space, frames
        shape = self.seen.shape or ()
        self.is_bytes = self.seen.dtype == np.uint8
        self.is_image = self.is_bytes and len(shape) == 3 and min(shape[:2]) >= SMALLEST_IMAGE
        if frames < 1 or (frames > 1 and self.is_image):
            raise ValueError(f"`frames` is {frames}; give at least 1, and for images no more")
        size = gymnasium.spaces.flatdim(self.actions) + (0 if self.is_image else gymnasium.spaces.flatdim(self.seen))
        vector = gymnasium.spaces.Box(-np.inf, np.inf, (frames * size,), np.float32)
        self.space = gymnasium.spaces.Dict(image=self.seen, action=vector) if self.is_image else vector
        self.stack = np.zeros(0, np.float32)

    def encode(self, observation: Any, last_action: Any) -> Any:
        """With no `last_action`, an episode starts."""
        action = np.zeros(gymnasium.spaces.flatdim(self.actions), np.float32)
        if last_action is not None:
            action[:] = np.asarray(gymnasium.spaces.flatten(self.actions, last_action))
        if self.is_image:
            return {"image": observation, "action": action}
        flat = np.asarray(gymnasium.spaces.flatten(self.seen, observation), np.float32)
        frame = np.concatenate([flat / 255 if self.is_bytes else flat, action])
        earlier = np.tile(frame, self.frames - 1) if last_action is None else self.stack[: -len(frame)]
        self.stack = np.concatenate([frame, earlier])
        return self.stack


class WithInputs(gymnasium.Wrapper[Any, Any, Any, Any]):
    """An environment whose observations are `Inputs`."""

    def __init__(self, env: TrainingEnv, inputs: Inputs) -> None:
        super().__init__(env)
        self.inputs, self.observation_space = inputs, inputs.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self.inputs.encode(observation, None), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self.inputs.encode(observation, action), reward, terminated, truncated, info

    def action_masks(self) -> Any:
        return self.env.get_wrapper_attr("action_masks")()


class TrainedPolicy:
    """A trained model, with psr-gym's three methods."""

    def __init__(self, model: Any, inputs: Inputs, deterministic: bool) -> None:
        self.model, self.inputs, self.deterministic = model, inputs, deterministic
        self.takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self.action: Any = 0
        self.state, self.seen = None, None

    def reset(self, observation: Any) -> None:
        self.state = None
        self.take_in(observation, None)

    def observe(self, action: Any, observation: Any) -> None:
        self.take_in(observation, action)

    def take_in(self, observation: Any, last_action: Any) -> None:
        """The memory moves on with every observation, whether or not an action is asked for."""
        self.seen = self.inputs.encode(observation, last_action)
        if not self.takes_masks:
            self.action, self.state = self.model.predict(self.seen, self.state, deterministic=self.deterministic)

    def act(self, mask: Any = None) -> Any:
        if self.takes_masks:
            masks = None if mask is None else np.asarray(mask, bool)
            self.action, _ = self.model.predict(self.seen, deterministic=self.deterministic, action_masks=masks)
        return self.action if self.inputs.actions.shape else int(self.action)


class Adapter:
    """Trains `algorithm` on one thread, with the last action in its input, and stops it at the budget.

    `copies` of the environment are stepped together. A `gamma` of "auto" is the problem's discount.
    `normalize_reward` divides rewards by the spread of the return. `deterministic` takes the likeliest action.
    `frames` is the number of the latest observations and actions that the network sees.
    """

    algorithm: ClassVar[Any]

    def __init__(self, **options: Any) -> None:
        given = inspect.signature(type(self)).bind(**options)
        given.apply_defaults()
        self.options = given.arguments

    def train(self, env: TrainingEnv, steps: int, seed: int) -> TrainedPolicy:
        import torch
        from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
        from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

        torch.set_num_threads(1)
        options = dict(self.options)
        frames = options.pop("frames")
        inputs = Inputs(env, frames)
        copies = [WithInputs(copy, Inputs(env, frames)) for copy in env.copies(min(options.pop("copies"), steps))]
        normalize_reward, deterministic = options.pop("normalize_reward"), options.pop("deterministic")
        gamma = env.discount if options["gamma"] == "auto" else options["gamma"]
        options["gamma"] = gamma
        if "gamma" not in inspect.signature(self.algorithm.__init__).parameters:
            del options["gamma"]
        if issubclass(self.algorithm, OnPolicyAlgorithm):
            # A rollout that the budget cuts short would teach nothing.
            options["n_steps"] = min(options["n_steps"], max(steps // len(copies), SHORTEST_ROLLOUT))

        envs: Any = DummyVecEnv([lambda copy=copy: copy for copy in copies])  # type: ignore[misc, unused-ignore]
        if normalize_reward:
            envs = VecNormalize(envs, norm_obs=False, gamma=gamma)
        prefix = "MultiInput" if inputs.is_image else "Mlp"
        network = next(name for name in self.algorithm.policy_aliases if name.startswith(prefix))
        model = self.algorithm(network, envs, seed=seed, device="cpu", **options)
        # A callback would stop it at the last step, before the update that follows.
        with contextlib.suppress(BudgetSpentError):
            model.learn(steps)
        return TrainedPolicy(model, inputs, deterministic)


def find_algorithm(name: str) -> Any:
    for package in PACKAGES:
        try:
            module = importlib.import_module(package)
        except ImportError as error:
            raise ImportError(f"`{name}` needs `pip install {package.replace('_', '-')}`: {error}") from error
        if hasattr(getattr(module, name, None), "policy_aliases"):
            return getattr(module, name)
    raise AttributeError(f"neither of {PACKAGES} has an algorithm `{name}`")


@functools.cache
def __getattr__(name: str) -> type[Adapter]:
    """The adapter of the algorithm called `name`. Its signature lets psr-gym check and record its options."""
    if not name[0].isupper():
        raise AttributeError(name)
    algorithm = find_algorithm(name)
    keywords = inspect.signature(algorithm.__init__).parameters
    defaults = {key: keyword.default for key, keyword in keywords.items() if key not in FIXED}
    defaults |= {
        "gamma": "auto",
        "copies": 1,
        "frames": 1,
        "normalize_reward": name not in UNNORMALISED,
        "deterministic": True,
        **DEFAULTS.get(name, {}),
    }
    parameters = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=value) for key, value in defaults.items()
    ]
    members = {"algorithm": algorithm, "__signature__": inspect.Signature(parameters), "__module__": __name__}
    return type(name, (Adapter,), {**members, "native_spaces": name not in DISCRETE_ONLY and "real"})
