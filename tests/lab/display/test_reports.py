"""Plots and reports show the right numbers, and names stay text."""

import csv
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest

import shadowlab as sl
from shadowlab.lab.cli import main
from shadowlab.lab.display.plots import png
from shadowlab.lab.sweeps.execution import Outcome
from shadowlab.lab.sweeps.points import Point, Problem
from shadowlab.lab.sweeps.tracking import Store

NAMES = ["<script>alert(1)</script>", '=HYPERLINK("x")', "@a,b", "$\\frac{$ {{ 7 * 7 }}", "_a&b"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_in_the_page_and_the_csv(store):
    tracker = Store(store)
    experiment = tracker.experiment("../<i>'test'</i>")
    metrics = [("rmse", 0, 0.25), ("bias", 0, -0.125), ("circuits", 0, 5)]
    for name in NAMES:
        tracker.record(experiment, Point(Problem(name), "ogm", 10), "", Outcome(metrics))
    tracker.record(experiment, Point(Problem("H2"), "l1", 10), "", Outcome(error="<img src=x> broke"))
    tracker.client.set_terminated(tracker.client.create_run(experiment).info.run_id)  # another program's run
    assert main(["report", "--store", str(store)]) == 0

    page = Page((store / "report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "i", "link"}
    assert {*NAMES, "../<i>'test'</i>", "<img src=x> broke", "0.25", "-0.125"} <= set(page.texts)
    assert len(page.links) == 3 and all(link.startswith("data:image/png;base64,") for link in page.links)
    with open(store / "report.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["molecule"] for row in rows} == {"H2", *("'" * (name[0] in "=@") + name for name in NAMES)}
    assert [row["bias"] for row in rows].count("-0.125") == 5


@pytest.fixture
def table():
    axes = {
        "molecule": ["A", "B"],
        "method": ["x", "y"],
        "estimator": ["default", "mean"],
        "shots": [10, 1000],
    }
    frame = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    return frame.assign(rmse=np.arange(1.0, 17), rmse_exact=np.arange(1.5, 17), circuits=np.arange(16))


def test_convergence_has_a_line_for_each_variant_and_changes_nothing(table):
    before, settings = table.copy(), dict(matplotlib.rcParams)
    figure = sl.plot_convergence(table)
    assert sorted(line.get_ydata().tolist() for line in figure.axes[1].lines) == [
        pytest.approx([9.5 + 2 * k, 10.5 + 2 * k]) for k in range(4)
    ]
    assert [text.get_text() for text in figure.legends[0].texts] == ["x", "x mean", "y", "y mean"]
    assert table.equals(before) and dict(matplotlib.rcParams) == settings


def test_one_budget_gives_bars_and_a_noisy_device_no_exact_error(table):
    rows = table.query("shots == 10 and molecule == 'A'").assign(
        backend=["built-in", "aer", "fake_manila", "ibm_x"]
    )
    (ax,) = sl.plot_convergence(rows).axes
    assert [bar.get_height() for bar in ax.patches] == [1, 3, 5, 7]
    assert [line.get_segments()[0][0, 1] for line in ax.collections] == [1.5, 3.5]


def test_the_heat_map_never_mixes_budgets(table):
    cells = [float(text.get_text()) for text in sl.plot_heatmap(table, shots=10).axes[0].texts]
    assert cells == [1, 9, 3, 11, 5, 13, 7, 15]
    assert "1,000 shots" in sl.plot_heatmap(table).axes[0].get_title()
    with pytest.raises(ValueError, match="No run has 5 shots; there are: 10, 1000"):
        sl.plot_heatmap(table, shots=5)


@pytest.mark.parametrize("plot", ["plot_convergence", "plot_heatmap", "plot_circuits"])
def test_a_single_run_without_error_can_be_drawn(plot):
    draw, row = getattr(sl, plot), pd.DataFrame([{"method": "x", "shots": 1, "rmse": 0.0, "circuits": 1}])
    assert png(draw(row)).startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="no column 'method'"):
        draw(row.drop(columns="method"))


def test_coverage_shows_each_term_with_its_shots():
    plan = sl.Plan.from_bases({"ZZ": 1.0, "XI": -0.5, "IZ": 0.2, "YY": 0.01}, {"ZZ": 70, "XZ": 30})
    read, unread = (marks.get_offsets().tolist() for marks in sl.plot_coverage(plan).axes[0].collections)
    assert read == [[1, 70], [0.5, 30], [0.2, 100]] and unread == [[0.01, 0]]
    for other in (
        sl.plan(np.eye(4)[::-1], 10, "xbm"),
        sl.plan({"X": 1.0}, 10, "sic_povm"),
        sl.plan({"I": 1.0}, 10),
    ):
        assert sl.plot_coverage(other).axes[-1].patches[0].get_data().values.sum() == 10
