import copy
import pickle
import threading
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import psr_gym

BUILT_IN = [name for name in gym.registry if name.startswith("psr_gym/")]
VARIANTS = [
    ("tiger", {"vectors": 4}),
    ("cheese", {"flicker": 0.3, "aliases": 2, "sticky_actions": 0.1}),
    ("arena", {"resolution": 8, "observation_noise": 0.1, "warmup_steps": 3}),
    ("gym:Taxi-v4", {}),
]


def play(env, steps):
    outcomes = []
    for step in range(steps):
        outcomes.append(env.step(step % env.action_space.n))
        if outcomes[-1][2] or outcomes[-1][3]:
            outcomes.append(env.reset())
    return outcomes


def test_the_ids_are_those_that_the_command_lists(desk):
    listed = desk.json("list")["environments"]
    assert [f"psr_gym/{entry['id']}-v0" for entry in listed] == BUILT_IN


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_environment_passes_gymnasiums_checker_with_no_warning(name):
    with warnings.catch_warnings(action="error"):
        # The pendulum's torque keeps the units of Gymnasium's own.
        warnings.filterwarnings("ignore", ".*symmetric and normalized space")
        check_env(gym.make(name))


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_so_does_one_with_options_and_a_pickle_goes_on_where_it_was(name, options):
    env = psr_gym.make(name, **options)
    with warnings.catch_warnings(action="error"):
        check_env(env)
    env.reset(seed=3)
    play(env, 250)
    twins = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env)]
    expected = play(env, 250)
    assert all(data_equivalence(play(twin, 250), expected, exact=True) for twin in twins)


def test_a_file_has_the_tables_that_it_spells_out_and_steps_by_them(tmp_path):
    path = tmp_path / "my maze.pomdp"
    path.write_text(
        "discount: 1\nvalues: reward\nstates: a b\nactions: go\nobservations: x y\nstart: 1 0\n"
        "T: go\n0.25 0.75\n1 0\nO: go\n1 0\n0 1\nR: go : a : * : * 2\n"
    )
    env = psr_gym.make(path, discount=0.9, max_steps=1)
    assert (env.discount, env.observation_names, env.model.state_names) == (0.9, ["x", "y", "start"], ["a", "b"])
    assert env.model.transitions.tolist() == [[[0.25, 0.75], [1, 0]]] and env.model.rewards.tolist() == [[2, 0]]
    assert env.reset(seed=0) == (2, {})
    steps = [(env.reset(), env.step(0))[1] for _ in range(2000)]
    assert np.mean([step[0] for step in steps]) == pytest.approx(0.75, abs=0.03)
    assert {step[1:4] for step in steps} == {(2.0, False, True)}


def test_seeding_is_gymnasiums():
    def first_image(seed=None, generator=None):
        env = psr_gym.make("arena")
        if generator is not None:
            env.np_random = np.random.default_rng(generator)
        return b"".join(env.reset(seed=seed if at == 0 else None)[0].tobytes() for at in range(5))

    assert first_image(1) == first_image(1) != first_image(2)
    assert first_image(generator=1) == first_image(generator=1) != first_image(generator=2)
    assert first_image() != first_image()


def test_rendering_shows_the_last_step():
    env = gym.make("psr_gym/tiger-v0", render_mode="ansi")
    env.reset(seed=0)
    heard = env.observation_names[env.step(0)[0]]
    assert env.render() == f"action: listen, observation: {heard}, reward: -1\n"
    for name in ["tiger", "arena"]:
        env = gym.make(f"psr_gym/{name}-v0", render_mode="rgb_array_list")
        env.reset(seed=0)
        env.step(2)
        before, after = env.render()
        assert before.shape == (256, 256, 3) and (before != after).any()


@pytest.mark.parametrize(("name", "options"), [("arena", {"max_steps": 9}), ("tmaze", {}), *VARIANTS[:2]])
def test_the_vector_environment_is_gymnasiums_own_over_single_ones(name, options):
    ours = gym.make_vec(f"psr_gym/{name}-v0", 5, **options)
    theirs = gym.make_vec(f"psr_gym/{name}-v0", 5, vectorization_mode="sync", **options)
    assert isinstance(ours, psr_gym.VectorEnv) and ours.observation_space == theirs.observation_space
    assert data_equivalence(ours.reset(seed=7), theirs.reset(seed=7), exact=True)
    for step, actions in enumerate(np.random.default_rng(0).integers(ours.single_action_space.n, size=(200, 5))):
        if step == 100:
            ours = pickle.loads(pickle.dumps(ours))
        assert data_equivalence(ours.step(actions), theirs.step(actions), exact=True)


def test_other_threads_run_while_a_batch_steps():
    envs = psr_gym.make_vec("gym:odd_envs:Waiting-v0", 1, timeout=10)
    envs.reset(seed=0)
    # The step ends only once this file exists.
    timer = threading.Timer(0.2, lambda: open("go-on", "w").close())
    timer.start()
    assert envs.step([0])[1] == [1.0]


def test_mistakes_say_what_was_expected():
    env, envs = psr_gym.make("tiger"), psr_gym.make_vec("tiger", 2)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    env.reset(), envs.reset()
    for action in [3, -1, 0.5, "listen", None, np.zeros(2, int), 2**70]:
        with pytest.raises(ValueError, match="expected a whole number from 0 to 2"):
            env.step(action)
    for actions, expected in [([0], r"shape \(2,\)"), ([0.0, 1.0], "integers"), ([0, 3], "from 0 to 2")]:
        with pytest.raises(ValueError, match=expected):
            envs.step(actions)
    with pytest.raises(psr_gym.InputError, match="did you mean `tiger`"):
        psr_gym.make("tigre")
    with pytest.raises(psr_gym.InputError, match="did you mean `flicker`"):
        gym.make("psr_gym/tiger-v0", fliker=0.1)
    with pytest.raises(psr_gym.InputError, match="finite number"):
        psr_gym.make("tiger", flicker=float("nan"))
