import json
import re
import sys
from html.parser import HTMLParser

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.text import Text

import evalframe as ef
from evalframe.analysis._analysis import analyze
from evalframe.analysis._formatting import number
from evalframe.analysis._report import write_report
from evalframe.analysis._report_figures import PanelFigure, galleries, plots, text_width, wrap
from evalframe.analysis._style import report_style
from evalframe.store._layout import Status
from tests.analysis.stores import (
    AWKWARD,
    PAPER,
    from_errors,
    mark,
    recordings,
    simulation,
    two_sources,
)

pytestmark = pytest.mark.slow


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def _blank_figures(monkeypatch):
    monkeypatch.setattr(PanelFigure, "render", lambda *_: {"png": b"", "pdf": b""})


@pytest.fixture
def figures_of(monkeypatch):
    """The figures of some results by name, laid out but not saved."""

    def render(figure, title):
        figure._join_panels()
        figure.figure.draw_without_rendering()
        return {}

    monkeypatch.setattr(PanelFigure, "render", render)
    monkeypatch.setattr(
        "evalframe.analysis._report_figures.in_parallel", lambda calls: [call() for call in calls]
    )
    return lambda results: {
        picture.name: picture.figure for g in galleries(analyze(results)) for picture in g.pictures
    }


def test_report_is_self_contained_ordered_and_leaves_matplotlib_alone(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # importing it would raise
    with mpl.rc_context({"text.usetex": True, "savefig.bbox": "tight", "font.size": 30}):
        before = dict(dict.items(mpl.rcParams))
        figures = write_report(simulation(), tmp_path / "new" / "report.html")
        assert dict(dict.items(mpl.rcParams)) == before

    assert figures[0] == tmp_path / "new" / "figures" / "error_vs_elements.png"
    assert set(figures) == set(figures[0].parent.iterdir())
    pdf = figures[0].with_suffix(".pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 251\.05", pdf)  # 252 of TeX's points
    assert b"/Type3" not in pdf

    page = Page(tmp_path / "new" / "report.html")
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert sum(link.startswith("data:image/png") for link in page.links) == len(figures) / 2
    order = ["hankel_l2 is best in all 6", "Error against array size", "Error against SNR"]
    order += ["Error distributions", "Accuracy against time", "Mean absolute error in"]
    order += ["No estimate failed", "evalframe run trials=50", "seed: 0"]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)


def test_unfinished_and_failed_work_shows_and_users_text_stays_text(tmp_path):
    results = simulation([8], [0], AWKWARD, swept={"<b>key": ["../<b>", "$"]})
    mark(results, Status.FAILED, slice(0, 2), estimator="=1+1")
    mark(results, Status.NOT_RUN, slice(190, None))
    cell = {"<b>key": "$", "elements": 8, "snr_db": 0.0}
    failure = {"cell": cell, "estimator": "=1+1", "trial": 0, "message": "<b>singular"}
    results.attrs.update(
        title="<b>mine",
        failures=json.dumps([failure]),
        commands=json.dumps(["evalframe run note='<b>'"]),
        config=json.dumps({"note": "<b>"}),
        unfinished=json.dumps(["<b>job"]),
        damage=json.dumps(["<b>chunk is cut."]),
    )
    figures = write_report(results, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "b" not in page.tags
    assert {figure.parent for figure in figures} == {tmp_path / "figures"}
    assert page.text.count("trial 0: <b>singular") == 1
    expected = ["<b>mine (synthetic)", "120 of 2,400 estimates are missing", "6 estimates failed"]
    assert [
        words
        for words in [*AWKWARD, *expected, "<b>job", "Damaged. <b>chunk"]
        if words not in page.text
    ] == []


def test_a_run_with_nothing_done_has_a_report_and_no_figures(tmp_path):
    results = mark(simulation(), Status.NOT_RUN, slice(None))
    assert write_report(results, tmp_path / "report.html") == []
    assert "nothing to compare" in Page(tmp_path / "report.html").text


@pytest.mark.usefixtures("_blank_figures")
def test_a_new_report_removes_its_predecessors_figures_and_no_others(tmp_path):
    first = write_report(recordings(), tmp_path / "report.html")
    assert first[0].name == "error_by_estimator.png"
    page = Page(tmp_path / "report.html").text
    assert "each recording as one observation" in page
    assert "Cramér" not in page

    (own := tmp_path / "figures" / "own.pdf").touch()
    second = write_report(recordings().sel(recording="site1"), tmp_path / "report.html")
    assert set(own.parent.iterdir()) == {own, *second} != {own, *first}
    assert "from one recording" in Page(tmp_path / "report.html").text


def test_means_that_rest_on_a_few_gross_errors_are_pointed_out(tmp_path, monkeypatch):
    monkeypatch.setattr("evalframe.analysis._report.galleries", lambda _: [])
    errors = np.full((3, 500), 0.1)
    errors[0, :2] = errors[1, :50] = 100
    write_report(from_errors(errors, "abc"), tmp_path / "report.html")
    text = Page(tmp_path / "report.html").text
    assert re.findall(r"[\d.]+\??†", text) == ["0.500†"]
    assert "†: gross errors" in text


def test_main_figure_has_a_panel_per_snr_with_the_bound(figures_of):
    main = next(iter(figures_of(simulation(snr_db=[-5, 0, 5])).values()))
    assert [ax.get_title() for ax in main.panels] == [
        f"SNR = {snr} dB" for snr in ("\N{MINUS SIGN}5", 0, 5)
    ]
    assert all(ax.lines[-1].get_label() == "Deterministic CRB" for ax in main.panels)


def test_figures_of_an_unfinished_run_say_so_and_have_no_axis_of_one_point(figures_of):
    found = figures_of(mark(simulation(), Status.NOT_RUN, slice(None), elements=[8, 16]))
    assert "error_vs_elements" not in found
    for results, unfinished in (
        (simulation(), False),
        (mark(simulation(), Status.NOT_RUN, 0), True),
    ):
        for figure in figures_of(results).values():
            assert (
                any("unfinished" in text.get_text() for text in figure.figure.texts) == unfinished
            )


def test_swept_keys_come_first_and_numbers_before_names(figures_of):
    found = figures_of(simulation([8, 16], [0], swept={"noise": ["a", "b"], "p": [0.1, 0.2]}))
    assert list(found)[:2] == ["error_vs_p", "error_vs_noise"]
    assert found["error_vs_elements"].panels[1].get_title() == "noise = a, p = 0.2"
    assert found["error_vs_p"].panels[0].lines[0].get_xdata().tolist() == [0.1, 0.2]


@pytest.mark.usefixtures("_blank_figures")
def test_a_sweep_opens_with_its_key_pools_seeds_and_folds_the_rest(tmp_path):
    results = simulation(trials=20, swept={"p": [0.1, 0.2, 0.3], "seed": range(4)})
    figures = write_report(results, tmp_path / "report.html", metric="rmse")
    assert figures[0].name == "error_vs_p.png"
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    visible = re.sub(r"<details>.*?</details>", "", html, flags=re.DOTALL)
    assert (visible.count("<img"), visible.count("<table")) == (1, 2)
    assert visible.index("Error against p") < visible.index('id="finding"')
    assert "The trials of 4 seeds are pooled" in visible
    assert "seed = " not in html
    pooled = ef.summarize(results, pool="seed").rmse_deg.values.ravel()
    assert f">{number(pooled[0])}<small>" in visible


def test_several_sources_show_the_share_resolved_and_error_against_separation(figures_of):
    found = figures_of(two_sources())
    assert list(found)[:5] == [
        "error_vs_snapshots",
        "resolved_vs_snapshots",
        "elevation_vs_snapshots",
        "error_vs_separation_deg",
        "resolved_vs_separation_deg",
    ]
    texts = [text.get_text() for text in found["error_vs_snapshots"].figure.texts]
    axes = ["Snapshots N", "Mean absolute error (deg)"]
    assert texts == ["Maximum likelihood", "MUSIC", "Stochastic CRB", "Deterministic CRB", *axes]


def test_the_other_angle_is_shown_beside_a_metric_of_elevation():
    chosen = plots(analyze(two_sources(trials=20), "elevation_rmse"))
    metrics = [plot.metric.name for plot in chosen if plot.x == "snapshots"]
    assert metrics == ["elevation_rmse", "rmse", "resolved_rate"]


def test_jobs_with_different_cells_and_estimators_are_drawn(figures_of):
    results = simulation(swept={"experiment": ["x", "y"]})
    for hole in ({"elements": [8, 16]}, {"estimator": "hankel_l2"}):
        mark(results, Status.NOT_RUN, slice(None), experiment="x", **hole)
        results.trials_requested.loc[{"experiment": "x", **hole}] = 0
    main = figures_of(results)["error_vs_elements"]
    assert [len(ax.lines) for ax in main.panels] == [3, 3, 4, 4]
    assert [key.get_label() for key in main.figure.artists if key.get_label()] == [
        "Hankel L2",
        "Hankel L1",
        "Matrix pencil",
        "Deterministic CRB",
    ]


def test_titles_break_between_phrases_and_never_inside_a_number():
    with report_style():
        assert wrap("noise.probability = 0.025", 1.0) == ["noise.probability =", "0.025"]
        assert wrap("paper_impulsive_10, SNR = 0 dB", 1.4) == ["paper_impulsive_10,", "SNR = 0 dB"]
        assert wrap("Some noise (probability 0.1, size 2)", 1.4)[0] == "Some noise"
        lines = wrap("W" * 99, 1.0)
        assert "".join(lines) == "W" * 99
        assert text_width(lines) <= 1.0


@pytest.mark.parametrize(
    "results",
    [
        simulation((4, 8, 16, 32, 64, 128), (-5, 0, 5, 10), PAPER, 20),
        simulation([8, 16], [60], [f"matrix_pencil_averaged{k}" for k in range(20)], 20),
        recordings(25, [*PAPER, "a_long_name" * 9]),
        two_sources(),
    ],
    ids=["paper", "crowded", "recordings", "sources"],
)
def test_figures_fit_a_page_and_no_text_is_cut_or_overlaps(figures_of, results):
    for name, figure in figures_of(results).items():
        assert figure.figure.get_figheight() < 9.5
        texts = list(figure.figure.texts)
        for ax in figure.panels:
            ticks = [*ax.xaxis._update_ticks(), *ax.yaxis._update_ticks()]
            texts += [ax.title, *ax.texts, *(tick.label1 for tick in ticks)]
        with report_style():
            shown = [text for text in texts if text.get_visible() and text.get_text()]
            boxes = [Text.get_window_extent(text).padded(-3) for text in shown]
        for index, (text, box) in enumerate(zip(shown, boxes, strict=True)):
            assert all(figure.figure.bbox.contains(*corner) for corner in box.corners()), (
                name,
                text,
            )
            assert not box.count_overlaps(boxes[:index]), (name, text)
