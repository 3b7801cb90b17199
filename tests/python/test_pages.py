"""The report and the view of a model, in a real browser."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats
from small_suite import SUITE

WITH_RANDOM = SUITE + "[[agent]]\nid = 'random'\n"
MARKUP = "</script><img src=x onerror=window.ran=1>"
WIDTHS = [360, 1400]


@pytest.fixture
def visit():
    """Opens a file. No page may raise an error, ask for another file or be wider than the window."""
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, faults = browser.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

        def visit(path):
            page.goto(path.as_uri())
            for width in WIDTHS:
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
            return page

        yield visit
        assert not faults


def table_after(page, heading):
    rows = page.locator(f"xpath=//*[self::h2 or self::h3][.='{heading}']/following::table[1]//tr")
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
    shown = re.search(rf">tpsr</td><td>{iqm(*scores('tpsr')):.3f} \[(\S+), (\S+)\]", html)
    interval = stats.bootstrap(scores("tpsr"), iqm, method="percentile", vectorized=False, rng=0).confidence_interval
    assert [float(end) for end in shown.groups()] == pytest.approx(interval, abs=0.15 * np.ptp(interval) + 0.001)
    wins = [stats.mannwhitneyu(a, b).statistic / 36 for a, b in zip(scores("tpsr"), scores("em-hmm"), strict=True)]
    assert f"<td>{np.mean(wins):.3f} [" in html

    for at, env in enumerate(["paint", "tiger"]):
        ahead = {row[0]: row[-1] for row in table_after(page, env)[1:]}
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
    nodes = page.locator(".graph").last.locator(".inside tspan").all_text_contents()
    assert sorted(nodes) == ["listen"] * 3 + ["open-left", "open-right"]
    text = page.locator("body").inner_text()
    assert "its value is 19.37, and the plan's is 19.37" in text and f"is {likelihood:.3f};" in text

    for time, row in enumerate(np.genfromtxt(desk.path / "p.csv", delimiter=",", names=True, dtype=None)[:8]):
        belief = dict(re.findall(r"(s\d)\s+(\S+)", page.locator(".panels > div").nth(1).inner_text()))
        assert float(belief.get("s0", 0)) == pytest.approx(row["state_0"], abs=0.006)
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
    assert table_after(page, "The tests that matter most")[1][0].startswith("listen → ")

    desk.run("train", "arena", "--agent", "tpsr", "--agent-set", "rank=5", "--steps", "3000", "--out", "a.safetensors")
    desk.run("show", "a.safetensors", "--out", "a.html")
    page = visit(desk.path / "a.html")
    page.get_by_role("button", name="Next").click()
    assert page.locator(".panels img").evaluate_all("images => images.map(image => image.naturalWidth)") == [16] * 3
