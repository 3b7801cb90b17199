"""The report and the view of a model, in a real browser."""

import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy import stats
from small_suite import SUITE

WITH_RANDOM = SUITE + "[[agent]]\nid = 'random'\n"
MARKUP = "</script><img src=x onerror=window.ran=1>"
WIDTHS = [360, 720, 1400]
OVERFLOWING = (
    "[...document.querySelectorAll('table, svg')].some(each => each.getBoundingClientRect().right > innerWidth)"
)


@pytest.fixture
def visit():
    """Opens a file. No page may raise an error, ask for another file or be wider than the window, unfolded."""
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, faults = browser.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

        def visit(path):
            page.goto(path.as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
            for width in WIDTHS:
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
                assert not page.evaluate(OVERFLOWING)
            return page

        yield visit
        assert not faults


def table_after(page, heading):
    rows = page.locator(f"xpath=//*[self::h2 or self::summary][.='{heading}']/following::table[1]//tr")
    return [row.locator("th, td").all_inner_texts() for row in rows.all()]


def test_the_report_shows_what_scipy_computes(desk, visit):
    rows = [
        row for row in desk.suite(WITH_RANDOM, "--set", "env.paint.train_steps=1500") if row["train_steps"] == "1500"
    ]
    page = visit(desk.path / "out/report.html")
    html = page.content()
    assert page.locator("h2").all_inner_texts()[:3] == ["paint", "tiger", "Over all environments"]
    assert "\\begin{tabular}" in html and not re.search(r"-0\.0+\b", html)

    def scores(agent):
        return [[float(r["score"]) for r in rows if (r["env"], r["agent"]) == (e, agent)] for e in ("paint", "tiger")]

    def iqm(*strata):
        return stats.trim_mean(np.concatenate(strata), 0.25)

    paint = scores("tpsr")[0]
    low, high = stats.t.interval(0.95, len(paint) - 1, scale=stats.sem(paint))
    assert f"{np.mean(paint):.3f} ± {(high - low) / 2:.3f}" in html
    shown = re.search(rf">tpsr</td><td[^>]*>{iqm(*scores('tpsr')):.3f} \[(\S+), (\S+)\]", html)
    interval = stats.bootstrap(scores("tpsr"), iqm, method="percentile", vectorized=False, rng=0).confidence_interval
    assert [float(end) for end in shown.groups()] == pytest.approx(interval, abs=0.15 * np.ptp(interval) + 0.001)
    wins = [stats.mannwhitneyu(a, b).statistic / 36 for a, b in zip(scores("tpsr"), scores("em-hmm"), strict=True)]
    assert f">{np.mean(wins):.3f} [" in html

    for at, env in enumerate(["paint", "tiger"]):
        ahead = {row[0]: row[2] for row in table_after(page, env)[1:]}
        pairs = [(first, second) for rank, first in enumerate(ahead) for second in list(ahead)[rank + 1 :]]
        p = {
            pair: np.nan_to_num(stats.ttest_rel(*(scores(agent)[at] for agent in pair)).pvalue, nan=1) for pair in pairs
        }
        holm = np.maximum.accumulate(np.sort(list(p.values())) * [3, 2, 1])
        real = {pair for pair, adjusted in zip(sorted(p, key=p.get), holm, strict=True) if adjusted <= 0.05}
        assert real and real == {(first, second) for first, second in pairs if second in ahead[first].split(", ")}


def test_bars_are_named_and_each_job_has_a_view_also_from_a_merged_report(desk, visit):
    desk.suite(WITH_RANDOM, "--set", "env.paint.train_steps=1500", "--set", "seeds=1")
    shutil.move(desk.path / "out", desk.path / "run #1?")
    desk.run("report", "run #1?", "--out", "elsewhere/merged")
    page = visit(desk.path / "elsewhere/merged/report.html")
    assert {"tpsr", "em-hmm", "random"} <= {
        text.strip() for text in page.locator("svg").first.locator("text").all_text_contents()
    }
    assert page.get_by_role("link", name="seed 0").count() == 6
    page.get_by_role("link", name="seed 0").first.click()
    assert (
        page.locator("h1").inner_text() == "paint / em-hmm / seed 0 / 1500 steps"
        and page.locator(".panels > div").count() == 5
    )


def test_the_view_of_the_tiger_has_its_textbook_graph_and_steps_as_predict_does(desk, visit):
    desk.run("solve", "tiger", "--out", "t.safetensors")
    desk.run("collect", "tiger", "--steps", "5000", "--out", "log.csv")
    desk.run("show", "t.safetensors", "log.csv", "--out", "t.html")
    likelihood = desk.json("predict", "t.safetensors", "log.csv", "--out", "p.csv")["log_likelihood"]
    page = visit(desk.path / "t.html")
    nodes = page.locator(".graph.wide").first.locator(".inside tspan").all_text_contents()
    assert sorted(nodes) == ["listen"] * 3 + ["open-left", "open-right"]
    # What is heard matters after listening, and not after opening a door.
    arrows = page.locator(".graph.wide").first.locator(".beside tspan").all_text_contents()
    assert sorted(arrows) == ["anything likely"] * 2 + ["obs-left"] * 3 + ["obs-right"] * 3
    text = page.locator("body").inner_text()
    assert "its value is 19.37, and the plan's is 19.37" in text and f"is {likelihood:.3f};" in text

    for time, row in enumerate(np.genfromtxt(desk.path / "p.csv", delimiter=",", names=True, dtype=None)[:8]):
        belief = dict(re.findall(r"(tiger-\w+)\s+(\S+)", page.locator(".panels > div").nth(1).inner_text()))
        assert float(belief.get("tiger-left", 0)) == pytest.approx(row["state_0"], abs=0.006)
        assert row["belief_tigerleft"] == row["state_0"]
        assert (
            f"step {time + 1} of" in page.locator("output").inner_text()
            and row["action"] in page.locator("#story").inner_text()
        )
        page.get_by_role("button", name="Next").click()


@pytest.mark.parametrize("agent", ["em-hmm", "tpsr", "psr-q"])
def test_names_stay_text_and_the_training_log_is_not_taken_for_held_out(desk, visit, agent):
    rng, lines, lit = np.random.default_rng(0), ["action,observation,reward"], 0
    for flips in rng.integers(2, size=3000):
        lit ^= flips
        lines.append(f"{[MARKUP, '<b>&amp;'][flips]},{['<!--', MARKUP][lit]},{lit}")
    (desk.path / "<i>.csv").write_text("\n".join(lines))
    desk.run("fit", "<i>.csv", "--agent", agent, "--out", "<u>.safetensors")
    assert "was fitted to" in desk.run("show", "<u>.safetensors", "<i>.csv", "--out", "m.html")[1]
    page = visit(desk.path / "m.html")
    assert MARKUP in page.locator(".panels").inner_text() and "<b>&amp;" in page.locator(".panels").inner_text()
    assert page.locator("img, b, i, u").count() == 0 and page.evaluate("window.ran") is None
    assert "Warning: this is the log" in page.locator("body").inner_text()


def test_the_view_names_what_was_merged_and_shows_images(desk, visit):
    desk.run("train", "tiger", "--set", "aliases=6", "--agent", "tpsr", "--steps", "30000", "--out", "t.safetensors")
    desk.run("show", "t.safetensors", "--out", "t.html")
    page = visit(desk.path / "t.html")
    groups = [set(re.findall("left|right", line)) for line in page.locator(".merged li").all_inner_texts()]
    assert sorted(map(sorted, groups)) == [["left"], ["right"]]
    assert table_after(page, "The model")[1][0].startswith("listen → ")

    desk.run("train", "arena", "--agent", "tpsr", "--agent-set", "rank=5", "--steps", "3000", "--out", "a.safetensors")
    desk.run("show", "a.safetensors", "--out", "a.html")
    page = visit(desk.path / "a.html")
    page.get_by_role("button", name="Next").click()
    assert page.locator(".panels img").evaluate_all("images => images.map(image => image.naturalWidth)") == [16] * 3


def chart_texts(page):
    return {text.strip() for text in page.locator(".charts svg text").all_text_contents()}


def test_a_network_that_sees_images_is_shown_along_the_episodes_that_it_plays(desk, visit):
    desk.run("train", "arena", "--agent", "psr-q", "--steps", "3000", "--out", "a.safetensors")
    desk.run("show", "a.safetensors", "--out", "a.html")
    assert "with --env" in visit(desk.path / "a.html").locator("body").inner_text()

    desk.run("show", "a.safetensors", "--env", "arena", "--out", "a.html")
    page = visit(desk.path / "a.html")
    assert {"What the policy does", "Pixels"} <= chart_texts(page)
    assert page.locator(".panels img").evaluate_all("images => images.map(image => image.naturalWidth)") == [16] * 3


def test_a_page_from_an_environment_is_that_of_a_job_with_the_same_seed(desk):
    desk.suite("seeds = [3]\ntrain_steps = 3000\nenv = [{ id = 'random-pomdp' }]\nagent = [{ id = 'em-hmm' }]")
    job = desk.path / "out/random-pomdp/em-hmm/seed-3/steps-3000"
    desk.run("show", job / "model.safetensors", "--env", "random-pomdp", "--seed", "3", "--out", "m.html")
    shown, of_job = (path.read_text().split("</h1>")[1] for path in [desk.path / "m.html", job / "model.html"])
    assert shown == of_job


def test_a_model_that_has_other_actions_than_its_environment_or_log_keeps_its_own(desk, visit):
    """It knows two of the tiger's three actions, so that its second is their third."""
    desk.run("collect", "tiger", "--steps", "20000", "--out", "all.csv")
    log = pd.read_csv(desk.path / "all.csv", usecols=["episode", "action", "observation", "reward"])
    log["action"] = log["action"].replace("open-left", "open-right")
    log.to_csv(desk.path / "two.csv", index=False)
    desk.run("fit", "two.csv", "--layout", "after", "--agent", "em-hmm", "--no-caution", "--out", "m.safetensors")

    likelihood = desk.json("predict", "m.safetensors", "all.csv")["log_likelihood"]
    assert "as after a gap" in desk.run("show", "m.safetensors", "all.csv", "--out", "log.html")[1]
    assert "knows 2 of the 3 actions" in desk.run("show", "m.safetensors", "--env", "tiger", "--out", "env.html")[1]
    known_steps = pd.read_csv(desk.path / "all.csv")["action"].isin(["listen", "open-right"]).sum()
    for name, steps in [("log.html", known_steps), ("env.html", pytest.approx(10_000 * 2 / 3, rel=0.03))]:
        page = visit(desk.path / name)
        found = re.search(r"Over (\d+) steps, the log-likelihood .*? is (\S+);", page.locator("body").inner_text())
        assert int(found[1]) == steps and float(found[2]) == pytest.approx(likelihood, abs=0.01)
        assert "open-left" not in page.content()


def write_machines(path, seed, names=("heat", "noise")):
    """A machine wears once in fifty steps, and then runs at 90 ± 4 and not 60 ± 4. Its second sensor is only noise."""
    rng, rows = np.random.default_rng(seed), []
    for machine in range(60):
        worn = False
        for _ in range(100):
            readings = dict(zip(names, rng.normal([90 if worn else 60, 5000], [4, 800]), strict=True))
            repair = rng.random() < 0.1
            rows.append({"machine": machine, **readings, "job": int(repair), "profit": -5 if repair else 1 - 3 * worn})
            worn = not repair and (worn or rng.random() < 0.02)
    pd.DataFrame(rows).to_csv(path, index=False)
    return [
        "--layout",
        "before",
        "--columns",
        f"episode=machine,action=job,reward=profit,observation={'+'.join(names)}",
    ]


def test_a_model_of_a_log_is_described_in_that_logs_own_terms(desk, visit):
    reading = write_machines(desk.path / "a.csv", 0)
    write_machines(desk.path / "b.csv", 1)
    found = desk.json("fit", "a.csv", *reading, "--agent", "em-hmm", "--set", "states=4", "--out", "m.safetensors")
    desk.run("show", "m.safetensors", "b.csv", *reading, "--out", "m.html")
    page = visit(desk.path / "m.html")
    assert page.locator("h2").first.inner_text() == "Assessment"
    assert found["assessment"]["verdict"] == "better" and "is better" in page.locator(".verdict").inner_text()

    # Four states were fitted, and there are two situations.
    header, *rows = table_after(page, "The model")
    sound, worn = (dict(zip(header, row, strict=True)) for row in rows)
    for state, heat in [(sound, 60), (worn, 90)]:
        assert [float(number) for number in state["heat"].split(" ± ")] == pytest.approx([heat, 4], abs=1.5)
        assert [float(number) for number in state["noise"].split(" ± ")] == pytest.approx([5000, 800], rel=0.1)
    # Under the log's actions: 0.9 · −2 + 0.1 · −5 a step, until the repair that comes once in ten steps.
    assert float(worn["profit a step"]) == pytest.approx(-2.3, abs=0.2)
    assert float(worn["lasts"].split()[0]) == pytest.approx(10, rel=0.25)
    assert worn["the policy takes"].startswith("job 1") and sound["the policy takes"].startswith("job 0")

    moves = {tuple(row[:3]): row[3] for row in table_after(page, "These arrows as a table")[1:]}
    wear = moves[sound["state"], "job 0", worn["state"]]
    assert float(wear.rstrip("%")) == pytest.approx(2, abs=0.7)
    assert f"if job 0: {wear}" in page.locator(".graph.wide .beside tspan").all_text_contents()

    explained = {row[0]: row[-1] for row in table_after(page, "Calibration")[1:]}
    assert float(explained["heat"].rstrip("%")) > 60 and abs(float(re.sub("[under %]", "", explained["noise"]))) < 2
    assert {"heat", "noise", "profit", "job 1"} <= chart_texts(page)


@pytest.mark.parametrize("agent", ["em-hmm", "psr-q"])
def test_the_sensor_that_a_policy_acts_on_is_found_without_a_log_and_its_name_stays_text(desk, visit, agent):
    name = "<b>&amp;</svg>"
    reading = write_machines(desk.path / "a.csv", 0, (name, "noise"))
    desk.run("fit", "a.csv", *reading, "--agent", agent, "--no-caution", "--out", "m.safetensors")
    desk.run("show", "m.safetensors", "--out", "m.html")
    page = visit(desk.path / "m.html")
    assert name in chart_texts(page) and page.locator("b").count() == 0
    assert int(re.search(f"“{name}” explains (\\d+)%", page.locator("body").inner_text())[1]) > 30


def test_a_real_action_is_charted_under_its_name(desk, visit):
    rng = np.random.default_rng(0)
    level, valve = rng.normal(size=4000), rng.uniform(-2, 2, 4000)
    log = {"tilt": rng.normal(size=4000), "level": level, "valve": valve, "reward": -((valve - level) ** 2)}
    pd.DataFrame(log).to_csv(desk.path / "a.csv", index=False)
    reading = ["--layout", "before", "--columns", "action=valve,observation=tilt+level"]
    desk.run("fit", "a.csv", *reading, "--agent", "psr-q", "--no-caution", "--out", "m.safetensors")
    desk.run("show", "m.safetensors", "a.csv", *reading, "--out", "m.html")
    page = visit(desk.path / "m.html")
    assert int(re.search(r"“level” explains (\d+)%", page.locator("body").inner_text())[1]) > 70
    assert {"level", "valve: mean ± standard deviation"} <= chart_texts(page)


def test_a_report_of_one_seed_has_failures_in_place_and_curves_and_no_word_of_intervals(desk, visit):
    config = """seeds = 1
        train_steps = 4000
        eval_episodes = 5
        env = [
            { id = "tiger", max_steps = 20, train_episode_steps = 20 },
            { id = "gym:odd_envs:Odd-v0", name = "odd", kwargs = { fault = "raises" } },
        ]
        agent = [{ id = "psr-q" }, { id = "ppo-gru" }]"""
    desk.suite(config, status=1)
    page = visit(desk.path / "out/report.html")
    _, of_odd, of_tiger = re.split(
        r"^(?:odd|tiger)$", page.locator("body").inner_text(), maxsplit=2, flags=re.MULTILINE
    )
    assert of_odd.count("failed: ") == 2 and "failed: " not in of_tiger
    text = page.locator("body").text_content()
    assert not any(word in text for word in ["95%", "t-test", "clearly ahead", "shortest", "interquartile", "±"])

    figures = {path.name: ElementTree.parse(path) for path in (desk.path / "out/figures").iterdir()}
    assert sorted(figures) == ["tiger-results.svg", "tiger-time.svg", "tiger-training.svg"]
    assert len(figures) == page.locator(".charts svg").count()
    training = figures["tiger-training.svg"]
    curves = [line for line in training.findall(".//{*}polyline") if len(line.get("points").split()) > 10]
    assert len({curve.get("stroke") for curve in curves}) == 2
    assert {"psr-q", "ppo-gru"} <= {text.text.strip() for text in training.findall(".//{*}text")}


def test_an_animation_has_gymnasiums_own_picture_and_names_reach_logs_and_models(desk):
    env = ["gym:CartPole-v1"]
    names = ["--set", 'action_names=["west", "east"]', "--set", 'observation_names=["x", "dx", "tilt", "spin"]']
    desk.run("train", *env, *names, "--agent", "memoryless", "--steps", "2000", "--out", "m.safetensors")
    named = desk.json("eval", "m.safetensors", *env, *names, "--episodes", "5")
    assert desk.json("eval", "m.safetensors", *env, "--episodes", "5", "--gif", "a.gif")["return"] == named["return"]
    # CartPole draws its pole in this brown.
    pixels = np.asarray(Image.open(desk.path / "a.gif").convert("RGB"), float)
    assert (abs(pixels - [202, 152, 101]).max(-1) < 20).sum() > 100

    for log in ["log.csv", "log.npz"]:
        desk.run("collect", *env, *names, "--steps", "300", "--out", log)
        account = desk.run("inspect", log)[0]
        assert "(x, dx, tilt, spin)" in account and "west" in account
    desk.run("predict", "m.safetensors", "log.csv", "--out", "p.csv")
    forecasts = pd.read_csv(desk.path / "p.csv")
    assert forecasts["predicted_tilt"].equals(forecasts["prediction_2"])
    assert "each of the 2 actions" in desk.run("check", *env, "--set", 'action_names=["one"]', status=2)[1]


def test_names_stand_for_their_own_codes_and_a_blank_stands_for_none(desk):
    def lake(*rows):
        return ["gym:FrozenLake-v1", "--set", f"kwargs={{desc={list(rows)}}}"]

    how = ["--agent", "memoryless", "--steps", "2000", "--out"]
    names = ["--set", 'observation_names=["shore", "goal"]']
    flicker = ["--set", "flicker=0.2"]
    desk.run("train", *lake("SG"), *flicker, *how, "plain.safetensors")
    desk.run("train", *lake("SG"), *flicker, *names, *how, "named.safetensors")

    plain, named = (desk.json("eval", f"{name}.safetensors", *lake("SG"), *flicker) for name in ["plain", "named"])
    assert plain["return"] == named["return"]
    for name in ["plain", "named"]:
        assert "no observation `blank`" in desk.run("eval", f"{name}.safetensors", *lake("SFG"), status=2)[1]
