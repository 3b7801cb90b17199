import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import polars as pl
import pytest

import psr_gym

RELEASED = Path(__file__).parents[2] / "fixtures/0.1.0"


def mean_return(policy, env, episodes, seed):
    total = 0.0
    for episode in range(episodes):
        observation, info = env.reset(seed=None if episode else seed)
        policy.reset(observation, seed=None if episode else seed)
        weight, is_over = 1.0, False
        while not is_over:
            action = policy.act(info.get("action_mask"))
            observation, reward, terminated, truncated, info = env.step(action)
            policy.observe(action, observation)
            total, weight, is_over = total + weight * reward, weight * policy.discount, terminated or truncated
    return total / episodes


class Cue(gym.Env):
    """Shows a cue once, and three steps later pays for naming it. Its spaces are nested, and do not start at 0."""

    observation_space = gym.spaces.Dict(time=gym.spaces.Discrete(4, start=1), cue=gym.spaces.Discrete(3, start=-1))
    action_space = gym.spaces.MultiDiscrete([2, 2], start=[5, 0])

    def __init__(self):
        self.steps, self.is_closed = 0, False

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time, self.cue = 1, int(self.np_random.integers(2))
        return {"cue": self.cue, "time": 1}, {}

    def step(self, action):
        assert action in self.action_space
        self.time, self.steps = self.time + 1, self.steps + 1
        return (
            {"cue": -1, "time": self.time},
            float(self.time == 4 and action[0] == 5 + self.cue),
            self.time == 4,
            False,
            {},
        )

    def close(self):
        self.is_closed = True


@pytest.fixture(scope="module")
def frame():
    env, rows = psr_gym.make("tiger", max_steps=50), []
    env.action_space.seed(0)
    for episode in range(400):
        env.reset(seed=episode)
        for _ in range(50):
            observation, reward, *_ = env.step(action := env.action_space.sample())
            rows.append((episode, env.action_names[action], env.observation_names[observation], reward))
    return pd.DataFrame(rows, columns=["episode", "lever", "observation", "reward"])


@pytest.mark.parametrize(
    ("name", "options", "agent", "agent_options"),
    [
        ("cheese", {"twin_actions": 2}, "tpsr", {}),
        ("tiger", {"vectors": 4}, "psr-q", {}),
        ("4x3", {}, "ppo-gru", {"greedy": False, "epochs": 1}),
        ("arena", {}, "tpsr", {"rank": 5}),
        ("gym:Taxi-v4", {}, "memoryless", {}),
        ("random-pomdp", {"instance": 4}, "tpsr", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::psr_gym.ResultWarning")
def test_a_policy_earns_exactly_what_it_does_in_eval(desk, name, options, agent, agent_options):
    env = psr_gym.make(name, **options)
    psr_gym.train(env, agent, 8000, seed=1, **agent_options).save("p.safetensors")
    settings = [f"--set={key}={value}" for key, value in options.items()]
    expected = desk.json("eval", "p.safetensors", name, *settings, "--episodes=12", "--seed=6")["return"]
    assert mean_return(psr_gym.load("p.safetensors"), env, 12, 6) == pytest.approx(expected, rel=1e-12)


def test_a_model_from_a_log_finds_the_environments_order(desk):
    desk.run("collect", "cheese", "--steps=30000", "--out=log.csv")
    desk.run("fit", "log.csv", "--agent=tpsr", "--out=p.safetensors")
    env, policy = psr_gym.make("cheese"), psr_gym.load("p.safetensors")
    assert policy.action_names != env.action_names
    expected = desk.json("eval", "p.safetensors", "cheese", "--episodes=5")["return"]
    assert mean_return(pickle.loads(pickle.dumps(policy.for_env(env))), env, 5, 0) == pytest.approx(expected)
    assert mean_return(policy, env, 5, 0) == pytest.approx(expected)


def test_the_first_releases_models_run():
    paths = list(RELEASED.rglob("*.safetensors"))
    assert paths
    for policy in map(psr_gym.load, paths):
        policy.reset()
        assert policy.act() is not None and np.isfinite(policy.value) and policy.model.operators.ndim == 4


def test_solving_the_tiger_brackets_its_optimum_and_tracks_the_belief():
    policy = psr_gym.solve("tiger")
    assert policy.lower == pytest.approx(19.371, abs=1e-3) and policy.upper >= 19.371
    policy.reset()
    assert policy.action_names[policy.act()] == "listen"
    policy.observe("listen", 0)
    assert policy.state == pytest.approx([0.85, 0.15])
    assert policy.forecast(0) == pytest.approx([0.745, 0.255], abs=1e-3)
    with pytest.raises(psr_gym.InputError, match="no tabular model"):
        psr_gym.solve("arena")


@pytest.mark.parametrize("agent", ["tpsr", "em-hmm"])
def test_learned_operators_give_the_tigers_probabilities(agent):
    model = psr_gym.train("tiger", agent, 40_000).model
    same_twice = sum(model.start @ heard @ heard @ model.normalizer for heard in model.operators[0, model.symbols])
    assert same_twice == pytest.approx(0.85**2 + 0.15**2, abs=0.02)


@pytest.mark.filterwarnings("error::psr_gym.ResultWarning")
def test_a_live_environment_is_stepped_within_the_budget_and_its_own_spaces_outlive_saving():
    env = Cue()
    policy = psr_gym.train(env, "tpsr-em", 4000, discount=0.5)
    assert (env.steps, env.is_closed) == (4000, False) and "model" in policy.choices
    policy.save("p.safetensors")
    assert mean_return(psr_gym.load("p.safetensors"), env, 20, 0) == 0.25
    with pytest.raises(ValueError, match="expected a member of"):
        policy.observe(policy.act(), {"cue": 7, "time": 1})
    with pytest.raises(ValueError, match="expected one of the 4 actions"):
        policy.observe([0, 0], {"cue": 0, "time": 1})


def test_a_function_gives_copies_which_are_closed():
    made = []
    psr_gym.train(lambda: made.append(Cue()) or made[-1], "ppo-gru", 2000, epochs=1, greedy=True)
    assert len(made) == 8 and sum(env.steps for env in made) == 2000 and all(env.is_closed for env in made)


def test_what_a_live_environment_raises_reaches_the_caller():
    class Broken(Cue):
        def step(self, action):
            raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        psr_gym.train(Broken())


@pytest.mark.filterwarnings("ignore::psr_gym.ResultWarning")
def test_continuous_actions_come_back_as_arrays():
    env = gym.make("Pendulum-v1")
    policy = psr_gym.train(env, "memoryless", 1000, env_options={"action_grid": [-2, 0.1]})
    policy.reset(env.reset(seed=0)[0])
    action = policy.act()
    policy.observe(action, env.step(action)[0])
    assert action in env.action_space and policy.forecast(action).shape == (3,)


def test_every_kind_of_data_gives_the_same_model(frame):
    frame.to_csv("log.csv", index=False)
    arrays = {name: frame[name].to_numpy() for name in frame}
    kinds = ["log.csv", frame, frame.set_index("episode"), pl.DataFrame(frame.to_dict("list")), arrays]
    first, *others = (psr_gym.fit(data, "tpsr", columns={"action": "lever"}, rank=2) for data in kinds)
    assert all(np.array_equal(other.model.operators, first.model.operators) for other in others)
    assert mean_return(first, psr_gym.make("tiger"), 300, 0) > 12


@pytest.mark.filterwarnings("ignore::psr_gym.ResultWarning")
def test_codes_stay_codes_and_cells_may_hold_arrays_or_nothing():
    actions = np.random.default_rng(0).choice([10, 20], 600)
    seen = [None if row == 7 else np.full((2, 2), action / 7) for row, action in enumerate(actions)]
    policy = psr_gym.fit(pd.DataFrame({"action": actions, "observation": seen, "reward": actions == 20}), "memoryless")
    policy.observe(20, np.full((2, 2), 20 / 7))
    assert policy.act() == 20 and policy.forecast(10) == pytest.approx(np.full((2, 2), 10 / 7), abs=0.01)
    for observation in [np.zeros(4), np.full((2, 2), "a"), 3]:
        with pytest.raises(ValueError, match=r"expected numbers of shape \(2, 2\)"):
            policy.observe(10, observation)
    with pytest.raises(ValueError, match="expected one of 10, 20"):
        policy.observe(0, seen[0])
    with pytest.raises(ValueError, match="inf"):
        policy.observe(10, np.full((2, 2), np.inf))
    policy.observe(10, np.full((2, 2), np.nan))
    assert policy.state.sum() == pytest.approx(1)


def test_errors_name_the_row_and_the_fix(frame):
    bad = frame.rename(columns={"lever": "action"}).astype({"reward": object})
    bad.loc[5, "reward"] = "3 points"
    with pytest.raises(psr_gym.InputError, match="the data, row 5: `reward` is `3 points`"):
        psr_gym.fit(bad)
    with pytest.raises(psr_gym.InputError, match="did you mean `rank`"):
        psr_gym.train("tiger", "tpsr", rnak=2)
    Path("junk.safetensors").write_bytes(b"junk")
    with pytest.raises(psr_gym.InputError, match="junk.safetensors"):
        psr_gym.load("junk.safetensors")


def test_a_fitted_policy_knows_its_columns_and_takes_rows_by_name():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"heat": rng.normal(size=900), "colour": rng.choice(["red", "blue"], 900)})
    log["job"], log["profit"] = rng.choice(["run", "rest"], 900), log["heat"]
    columns = {"observation": ["heat", "colour"], "action": "job", "reward": "profit"}
    policy = psr_gym.fit(log, "memoryless", columns=columns, layout="after", quiet=True)
    assert policy.columns == {
        "observation": ["heat", "colour=blue", "colour=red"],
        "action": ["job"],
        "reward": "profit",
    }

    states = []
    for row in ([1.5, 0, 1], {"colour": "red", "heat": 1.5}, pd.Series({"heat": 1.5, "colour": "red", "day": 3})):
        policy.reset()
        policy.observe("run", row)
        states.append(policy.state.tolist())
    policy.observe("run", {"colour": "blue", "heat": -1.5})
    assert states[0] == states[1] == states[2] != policy.state.tolist()
    with pytest.raises(psr_gym.InputError, match="heat"):
        policy.observe("run", {"colour": "red"})
    with pytest.raises(psr_gym.InputError, match="never seen `green` in `colour`"):
        policy.observe("run", {"colour": "green", "heat": 1.5})
    policy.observe("run", {"colour": None, "heat": 1.5})
