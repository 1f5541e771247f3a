import json
import re
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot, rc_context, rcParams
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy.spatial.distance import pdist

import evalframe as ef
from evalframe._base._bundled import bundled_folder
from evalframe.analysis import journal_style, plot_bars, plot_distribution, plot_error, plot_time
from evalframe.analysis._metrics import METRICS
from evalframe.analysis._style import styles_of
from evalframe.store._layout import Status
from tests.analysis.stores import (
    AWKWARD,
    counted_by_chance,
    from_errors,
    mark,
    recordings,
    simulation,
    two_sources,
)

ONE_CELL = [plot_bars, plot_distribution, plot_time]


@pytest.fixture
def ax():
    return Figure().add_subplot()


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize("metric", ["mae", "rmse", "median"])
def test_error_plot_shows_the_metric_its_interval_and_its_bound(ax, metric):
    results = simulation().sel(snr_db=10)
    summary = ef.summarize(results)
    assert plot_error(results, metric=metric, ax=ax) is ax
    line, own = lines(ax)["Hankel L1"], summary.sel(estimator="hankel_l1")
    assert line.get_xydata() == pytest.approx(np.c_[[8, 16, 32], own[f"{metric}_deg"]])
    assert lines(ax)["Deterministic CRB"].get_ydata() == pytest.approx(
        summary[f"crb_{metric}_deg"].values
    )
    ends = np.array(ax.collections[0].get_segments())[3:6, :, 1]
    assert ends == pytest.approx(np.c_[own[f"{metric}_low_deg"], own[f"{metric}_high_deg"]])


def test_swept_numbers_are_sorted_and_swept_names_are_not_joined(ax):
    swept = {"p": [0.2, 0.05, 0.1], "noise": ["b", "a"]}
    summary = ef.summarize(simulation([16], [0], swept=swept))
    line = lines(plot_error(summary.sel(noise="a"), "p", ax=ax))["Hankel L2"]
    expected = summary.mae_deg.sel(noise="a", estimator="hankel_l2").squeeze().sortby("p")
    assert line.get_xydata() == pytest.approx(np.c_[expected.p, expected])

    named = plot_error(summary.sel(p=0.1), "noise", ax=Figure().add_subplot())
    assert [tick.get_text() for tick in named.get_xticklabels()] == ["b", "a"]
    assert lines(named)["Hankel L2"].get_linestyle() == "None"


def test_bars_pool_recordings_count_failures_and_have_no_bound(ax):
    results = mark(recordings(), Status.FAILED, 0, estimator="hankel_l1")
    plot_bars(results, ax=ax)
    pooled = ef.summarize(results, pool="recording").mae_deg.values
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(pooled)
    assert ax.texts[1].get_text().endswith("(6 failed)")
    assert not ax.lines
    assert (ax.get_title(), ax.texts[-1].get_text()) == ("", "Synthetic recording")


def test_distribution_is_the_empirical_one_out_to_the_largest_error(ax):
    errors = np.random.default_rng(0).standard_cauchy(size=(1, 5000))
    x, fraction = lines(plot_distribution(from_errors(errors, ["a"]), ax=ax))["a"].get_data()
    assert (abs(errors.T) >= x * (1 - 1e-9)).mean(0) == pytest.approx(fraction)
    assert x.max() == pytest.approx(abs(errors).max())


def test_time_plot_places_each_estimator(ax):
    results = simulation([16], [0])
    error = ef.summarize(results).mae_deg.sel(estimator="hankel_l1").item()
    assert lines(plot_time(results, ax=ax))["Hankel L1"].get_xydata()[0] == pytest.approx(
        [2e-5, error]
    )


@pytest.mark.slow
@pytest.mark.parametrize("plot", [plot_error, *ONE_CELL])
@pytest.mark.parametrize("error", [0, np.nan, 1])
def test_exact_failed_and_awkwardly_named_estimators_can_be_drawn(ax, plot, error):
    results = from_errors(np.full((1, len(AWKWARD), 9), error), AWKWARD, elements=[8])
    plot(results.sel(elements=8), ax=ax).figure.draw_without_rendering()
    names = ax.get_yticklabels() if plot is plot_bars else ax.get_legend().get_texts()
    assert len(names) == len(AWKWARD)


@pytest.mark.parametrize("plot", [plot_error, *ONE_CELL])
def test_an_unselected_dimension_is_named(ax, plot):
    with pytest.raises(ValueError, match=r"\.sel\(.*'snr_db': 0"):
        plot(simulation(), ax=ax)


@pytest.mark.parametrize("plot", [plot_error, *ONE_CELL])
def test_a_panel_keeps_its_title_and_can_leave_the_legend_to_the_figure(ax, plot):
    ax.set_title("mine")
    plot(simulation([16], [0]), ax=ax, legend=False)
    assert (ax.get_title(), ax.get_legend()) == ("mine", None)
    assert ax.get_legend_handles_labels()[1]


def test_misspelt_names_get_a_suggestion(ax):
    with pytest.raises(ValueError, match="did you mean 'snr_db'"):
        plot_error(simulation(), "snr", ax=ax)
    with pytest.raises(ValueError, match="did you mean 'rmse'"):
        plot_error(simulation([8]), metric="rms", ax=ax)


def test_the_lines_of_a_figure_differ_in_colour_and_in_grey():
    bundled = sorted(file.stem for file in (bundled_folder("conf") / "estimator").glob("*.yaml"))
    random = np.random.default_rng(0)
    for count in (2, 5, 8, 12, 24) * 10:
        names = random.choice([*bundled, *"abcdefgh"], count, replace=False).tolist()
        styles = styles_of(names, {names[0]: "#0072B2"}).values()
        assert pdist([to_rgb(style.color) for style in styles]).min() > 0.15
        assert len({(style.marker, style.hollow) for style in styles}) == count


def test_adding_ones_own_method_changes_no_other_line():
    theirs = ["ml", "music", "esprit", "hankel_l2_grid"]
    with_mine = styles_of(["mine", *theirs])
    assert with_mine.pop("mine").color == styles_of(["mine"])["mine"].color
    assert with_mine == styles_of(theirs)


@pytest.mark.parametrize("plot", [plot_error, plot_distribution, plot_time])
def test_colours_and_labels_are_the_users(ax, plot):
    results = simulation([16], [0]).sel(estimator=["hankel_l2", "matrix_pencil"])
    blue = styles_of(["hankel_l2"])["hankel_l2"].color
    labels = {"matrix_pencil": r"$\ell_1$", "hankel_l1": "left out"}
    drawn = lines(plot(results, ax=ax, colors={"matrix_pencil": blue}, labels=labels))
    assert drawn[r"$\ell_1$"].get_color() == blue != drawn["Hankel L2"].get_color()
    with pytest.raises(ValueError, match=r"in labels: .*did you mean 'matrix_pencil'"):
        plot(results, ax=ax, labels={"matrix_pencl": "Mine"})


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["pdf", "eps"])
def test_a_figure_of_its_own_suits_a_journal_when_it_is_saved_later(tmp_path, suffix):
    before = dict(rcParams)
    figure = plot_error(simulation([8], range(-10, 35, 5), trials=20)).figure
    figure.axes[0].set_title(r"Added later, with $\theta$")
    pyplot.savefig(tmp_path / f"figure.{suffix}")
    pyplot.close(figure)
    saved = (tmp_path / f"figure.{suffix}").read_bytes()
    assert re.search(rb"/CIDFontType2|/FontType 42", saved)
    assert not re.search(rb"/Type3|/FontType 3", saved)
    assert re.search(rb"(/MediaBox \[|HiResBoundingBox:) 0[.0]* 0[.0]* 251\.05", saved)
    assert dict(rcParams) | {"backend": None} == before | {"backend": None}


def test_text_that_is_added_later_matches_the_rest():
    ax = plot_error(simulation().sel(snr_db=10))
    added = [pyplot.title("a"), ax.text(0, 0, "b"), ax.annotate("c", (0, 0)), *ax.legend().texts]
    pyplot.close(ax.figure)
    fonts = {(text.get_fontname(), text.get_fontsize()) for text in [*added, ax.xaxis.label]}
    assert fonts == {("STIXGeneral", 8)}


@pytest.mark.slow
def test_a_file_of_several_pages_has_no_type_3_font_and_leaves_the_figure_as_it_was(tmp_path):
    figure = plot_error(simulation([8], range(-10, 35, 5), trials=20)).figure
    with PdfPages(tmp_path / "pages.pdf") as pages:
        pages.savefig(figure)
    pyplot.close(figure)
    assert b"/Type3" not in (tmp_path / "pages.pdf").read_bytes()
    assert not any(text.get_path_effects() for text in figure.findobj(Text))


def test_the_style_lasts_for_its_block_or_else_for_good():
    with rc_context():
        with journal_style():
            assert rcParams["pdf.fonttype"] == 42
        assert rcParams["pdf.fonttype"] == 3
        journal_style()
        assert rcParams["pdf.fonttype"] == 42


@pytest.mark.parametrize(
    ("cells", "title"),
    [
        ({"snr_db": [0, 10]}, "SNR (dB)"),
        ({"impairments.phase_drift.std_deg": [1, 2], "seed": [0, 1]}, "Phase drift std (deg)"),
        ({"seed": [0], "impairments.mutual_coupling.strength": [0, 1]}, "Mutual coupling strength"),
    ],
)
def test_the_dimension_that_varies_is_chosen_and_named_in_words(ax, cells, title):
    results = from_errors(np.ones((*map(len, cells.values()), 1, 2, 9)), **cells, elements=[8])
    assert plot_error(results, ax=ax).get_xlabel() == title


@pytest.mark.slow
@pytest.mark.parametrize("inches", [1.9, 3.5, 7])
def test_ticks_are_as_many_as_have_room(inches):
    results = simulation([8], range(-10, 35, 5), trials=20)
    spread = from_errors(np.geomspace(1e-6, 100, 500)[None], ["a"])
    with journal_style():
        top, bottom = Figure((inches, 4)).subplots(2)
        plot_error(results, ax=top, legend=False)
        plot_distribution(spread, ax=bottom, legend=False)
        top.figure.draw_without_rendering()
    assert len(top.get_xticks()) == (5 if inches < 2 else 9)
    assert len(top.get_yticks(minor=True)) > 8
    for axis in (top.xaxis, top.yaxis, bottom.xaxis, bottom.yaxis):
        boxes = [text.get_window_extent() for text in axis.get_ticklabels()]
        assert len(boxes) >= 2
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS)
def test_every_metric_can_be_drawn_within_the_axes(metric):
    results = two_sources(trials=40)
    results = counted_by_chance(results) if METRICS[metric].needs == "counts" else results
    values = ef.summarize(results)[METRICS[metric].variable]
    left, right = Figure().subplots(1, 2)
    line = lines(plot_error(results, "snapshots", metric=metric, ax=left))["MUSIC"]
    assert line.get_ydata() == pytest.approx(values.sel(estimator="music").values)
    assert left.get_ylim()[0] <= values.min() <= values.max() <= left.get_ylim()[1]
    plot_bars(results.sel(snapshots=10), metric=metric, ax=right)
    assert [bar.get_width() for bar in right.patches] == pytest.approx(values[0].values)
    assert right.get_xlim()[0] <= values[0].min() <= values[0].max() <= right.get_xlim()[1]


def test_the_share_resolved_rises_with_the_separation(ax):
    plot_error(two_sources().sel(snapshots=10), "separation_deg", metric="resolved_rate", ax=ax)
    share = lines(ax)["MUSIC"].get_ydata()
    assert share[0] < 0.2 < 0.5 < share[-1]


def test_seeds_are_pooled(ax):
    results = simulation(snr_db=[0], swept={"seed": [0, 1]})
    expected = ef.summarize(results, pool="seed").mae_deg.sel(estimator="hankel_l2").values.ravel()
    assert lines(plot_error(results, ax=ax))["Hankel L2"].get_ydata() == pytest.approx(expected)


def test_labels_come_from_the_store_or_the_built_in_file_and_stay_distinct(ax):
    results = simulation(snr_db=[0], estimators=["fbss_music", "plain", "mine", "twin", "matlab"])
    stored = {"mine": {"label": "Mine", "told": ["snr_db"]}, "twin": {"label": "Mine"}}
    results.attrs["estimators"] = json.dumps(stored | {"matlab": {"outside": True}})
    expected = ["FB-SS MUSIC", "plain", "Mine: mine (told SNR)", "Mine: twin", "matlab (outside)"]
    assert list(lines(plot_error(results, ax=ax)))[:-1] == expected
