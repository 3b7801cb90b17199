"""Models from arrays, finite horizons, and the questions that a plan answers."""

import dataclasses
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import psr_gym
from psr_gym import InputError, Pomdp

ROOT = Path(__file__).resolve().parents[3]
TIGER_OPTIMUM = 19.3714


def arrays(seed, discount=1.0):
    rng = np.random.default_rng(seed)
    return {
        "transitions": rng.dirichlet(np.full(3, 0.5), (2, 3)),
        "observations": rng.dirichlet(np.full(2, 0.5), (2, 3)),
        "rewards": rng.normal(size=(2, 3)),
        "start": rng.dirichlet(np.ones(3)),
        "discount": discount,
        "state_names": ["new", "half worn", "ancient"],
        "action_names": ["use", "mend"],
    }


def brute_force(models, terminal, mass):
    """The value of each first action, for masses that need not sum to 1."""
    first, *later = models

    def value(mass):
        return brute_force(later, terminal, mass).max() if later else mass @ terminal

    futures = [sum(value(mass @ operator) for operator in operators) for operators in first.operators]
    return first.rewards @ mass + first.discount * np.array(futures)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_hold_brute_force_with_changing_tables_and_terminal_values(seed):
    discount, steps = [1, 0.95, 0.3][seed % 3], 1 + seed % 5
    models = [Pomdp.from_arrays(**arrays(10 * seed + step, discount)) for step in range(steps)]
    terminal = np.random.default_rng(seed).normal(size=3) * 5
    plan = psr_gym.solve(models, terminal_values=terminal, precision=1e-6)
    optimum = brute_force(models, terminal, models[0].start).max()
    assert plan.lower <= optimum <= plan.upper <= plan.lower + 1e-6

    plan.save("plan.safetensors")
    plan = psr_gym.load("plan.safetensors")
    for step in range(steps):
        plan.step, plan.state = step, [0.2, 0.5, 0.3]
        assert plan.action_values == pytest.approx(brute_force(models[step:], terminal, plan.state), abs=0.02)


def test_a_plan_filters_by_each_steps_tables_keeps_its_step_in_a_pickle_and_then_starts_over():
    models = [Pomdp.from_arrays(**arrays(step)) for step in range(3)]
    plan, belief = psr_gym.solve(models), models[0].start
    plan.reset()
    for step in range(5):
        assert (plan.horizon, plan.step) == (3, step % 3) and plan.state == pytest.approx(belief)
        plan.observe("use", step % 2)
        belief = belief @ models[step % 3].operators[0, step % 2]
        plan, belief = pickle.loads(pickle.dumps(plan)), belief / belief.sum()


def test_a_plan_for_ever_answers_for_beliefs_that_its_start_never_leads_to():
    model = Pomdp.from_arrays(**arrays(3, discount=0.8))
    plan, exact = psr_gym.solve(model, 0.01), psr_gym.solve(model, 1e-4, planner="exact")
    for belief in np.random.default_rng(0).dirichlet(np.ones(3), 20):
        plan.state = exact.state = belief
        assert plan.action_values == pytest.approx(exact.action_values, abs=0.02)
        best = np.argmax(plan.vectors @ belief)
        assert plan.vector_actions[best] == plan.action_names[plan.act()]
        assert plan.vectors[best] @ belief == pytest.approx(plan.value)
    plan.state = {"half worn": 1}
    assert plan.state_names == model.state_names and list(plan.state) == [0, 1, 0]

    for wrong, words in [([0.5, 0.5], "shape"), ([0.5, 0.6, 0], "sums to"), ({"lost": 1}, "'lost'")]:
        with pytest.raises(InputError, match=words):
            plan.state = wrong
    with pytest.raises(InputError, match="horizon"):
        plan.step = 1


def test_tigers_tables_are_solved_saved_run_and_learned_in_whether_dense_or_sparse():
    dense = psr_gym.make("tiger").model
    thin = Pomdp.from_arrays(
        [sparse.csr_array(each) for each in dense.transitions],
        [sparse.coo_matrix(each) for each in dense.observations],
        sparse.csr_array(dense.rewards),
        discount=0.95,
    )
    thin.save("thin.pomdp")
    for source in (dense, thin, "thin.pomdp"):
        plan = psr_gym.solve(source, 0.001)
        assert plan.lower - 1e-4 <= TIGER_OPTIMUM <= plan.upper + 1e-4
    assert np.array_equal(thin.operators, dense.operators)

    def episode(env):
        env.reset(seed=4)
        return [env.step(step % 3)[:2] for step in range(30)]

    env = pickle.loads(pickle.dumps(psr_gym.make(dense, max_steps=50)))
    assert episode(env) == episode(psr_gym.make("tiger")) and env.action_names == dense.action_names
    learned = psr_gym.train(env, "em-hmm", 30_000, quiet=True)
    assert learned.action_names == dense.action_names == learned.model.action_names
    assert psr_gym.solve(learned.model, 0.1).lower == pytest.approx(TIGER_OPTIMUM, abs=8)


def test_a_large_sparse_model_is_never_made_dense():
    states = 200_000
    ring = sparse.eye_array(states, k=1) + sparse.eye_array(states, k=1 - states)
    start, rewards = np.eye(1, states)[0], np.eye(1, states, 2)
    model = Pomdp.from_arrays([ring], np.ones((states, 1)), rewards, start, discount=0.5)
    assert psr_gym.solve(model, horizon=3).lower == pytest.approx(0.25)


def spoilt(name, place, value):
    given = arrays(0)
    given[name][place] = value
    return given


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (spoilt("transitions", (1, 2), [0.5, 0.2, 0.2]), r"`transitions\[1\]\[2\]`.*`mend`.*`ancient`.*sums to 0.9"),
        (spoilt("observations", (0, 1, 1), np.nan), r"`observations\[0\]\[1\]`.*nan in column 1"),
        (spoilt("transitions", (0, 0), [1.5, -0.5, 0]), r"`transitions\[0\]\[0\]`.*-0.5"),
        (spoilt("rewards", (1, 0), np.inf), r"`rewards\[1\]\[0\]`.*inf"),
        (spoilt("start", 0, 2), "`start` sums to"),
        ({**arrays(0), "rewards": np.zeros((3, 2))}, r"`rewards` has the shape \(3, 2\); expected \(2, 3\)"),
        ({**arrays(0), "transitions": np.zeros((3, 2, 3))}, "`transitions` has the shape"),
        ({**arrays(0), "observations": [[[1], [0.5, 0.5]]]}, "`observations` is not an array"),
        ({**arrays(0), "state_names": "abc"}, "`state_names`"),
        ({**arrays(0), "action_names": ["same", "same"]}, "two actions"),
        ({**arrays(0), "discount": 1.5}, "discount"),
    ],
)
def test_a_wrong_array_is_named_with_its_row(given, words):
    with pytest.raises(InputError, match=words):
        Pomdp.from_arrays(**given)


def test_what_does_not_fit_a_horizon_is_refused():
    model = Pomdp.from_arrays(**arrays(0))
    renamed = dataclasses.replace(model, action_names=["a", "b"])
    for source, keywords, words in [
        (model, {}, "unbounded"),
        (model, {"terminal_values": [0, 0, 0]}, "give a `horizon`"),
        (model, {"horizon": 2, "terminal_values": [0, 0, np.nan]}, "finite"),
        (model, {"horizon": 0}, "`horizon`"),
        ([model, model], {"horizon": 3}, "one for each step"),
        ([model, renamed], {}, "steps 0 and 1 differ in their actions"),
    ]:
        with pytest.raises(InputError, match=words):
            psr_gym.solve(source, **keywords)


def test_the_examples_last_thresholds_are_those_of_brute_force(capsys):
    model = runpy.run_path(ROOT / "examples/maintenance.py")["model"]
    prices, profits, early, late = np.loadtxt(capsys.readouterr().out.splitlines()[1:]).T
    assert all(np.diff(profits) < 0) and all(np.diff(early) > 0)
    for price, found in zip(prices, late):
        weeks = [dataclasses.replace(model, rewards=np.array([model.rewards[0], [-price] * 2]))] * 4
        chances = np.linspace(0, 1, 101)
        repairs = [worn for worn in chances if brute_force(weeks, np.zeros(2), np.array([1 - worn, worn])).argmax()]
        assert found == pytest.approx([*repairs, np.nan][0], abs=0.011, nan_ok=True)
