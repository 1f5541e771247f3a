import re

import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.analysis import _report
from reproduction import claims
from reproduction.__main__ import HERE, main
from tests.analysis.stores import from_errors, simulation

SIZES, SNRS = [8, 32, 128], [0, 10]
PATTERN = np.tile([1.0, 2.0, 3.0], 200)


def leads(by_size):
    """Of an estimator over one baseline that is worse by these factors, and one far worse."""
    factors = np.array([[[1, factor, 50]] * len(SNRS) for factor in by_size])
    results = from_errors(factors[..., None] * PATTERN, "abc", elements=SIZES, snr_db=SNRS)
    return claims.lead(results, "a", ["b", "c"])


@pytest.mark.slow
def test_one_command_writes_the_page_and_its_figures(tmp_path, monkeypatch):
    drawn = _report.galleries

    def only_for_classic(analysis):
        return drawn(analysis) if '"classic"' in analysis.results.attrs["config"] else []

    monkeypatch.setattr(_report, "galleries", only_for_classic)
    main(["trials=4", "cluster=serial", "--docs", str(tmp_path), "--output", str(tmp_path / "o")])

    page = (tmp_path / "reproduction.md").read_text(encoding="utf-8")
    shown = {*re.findall(r"\(figures/(.+?)\)", page), "classic.png"}
    assert shown == {file.name for file in (tmp_path / "figures").iterdir()}
    cell = ef.load(tmp_path / "o/paper_gaussian").sel(elements=128, snr_db=10)
    error = abs(cell.estimate_deg - cell.true_deg).sel(estimator="hankel_l2").mean()
    assert f"| As low as 0.01° at M = 128, 10 dB | as run | {float(error):#.3g}° " in page

    # The committed page is this template's, at full size.
    committed = (HERE.parent / "docs/reproduction.md").read_text(encoding="utf-8")
    template = (HERE / "page.md.jinja").read_text(encoding="utf-8").splitlines()
    assert [line for line in template if "{" not in line and line not in committed] == []
    assert "5,000 trials a cell" in committed


@pytest.mark.parametrize(
    ("by_size", "verdict", "counts"),
    [
        ([2, 2, 2], "holds", [6, 0, 0]),
        ([1, 2, 2], "holds from M = 32", [4, 2, 0]),
        ([2, 0.5, 1], "holds only at M = 8", [2, 2, 2]),
        ([1, 1, 0.5], "does not hold", [0, 4, 2]),
    ],
)
def test_winning_is_judged_against_the_best_baseline(by_size, verdict, counts):
    outcome = claims.wins_everywhere(leads(by_size))
    assert outcome.verdict == verdict
    assert list(map(int, re.findall(r"\d+", outcome.measured))) == counts


def test_a_lead_grows_only_along_the_axis_on_which_it_does():
    assert claims.gap_opens(leads([1, 2, 3]), "elements").verdict == "holds"
    assert claims.gap_opens(leads([1, 2, 3]), "snr_db").verdict == "does not hold"
    assert claims.gap_opens(leads([3, 2, 1]), "elements").verdict == "does not hold"


@pytest.mark.parametrize(
    ("factor", "verdict"), [(9, "holds"), (5, "holds loosely (5.00 times)"), (2, "does not hold")]
)
def test_an_order_of_magnitude(factor, verdict):
    outcome = claims.tenfold(leads([1, 1, factor]))
    assert claims.Claim("", {claims.AS_RUN: outcome}).verdict == verdict
    assert outcome.measured == f"lead {factor}.00"


@pytest.mark.parametrize(
    ("limit", "verdict"), [(3, "holds"), (2, "undecided"), (1.5, "does not hold")]
)
def test_a_quoted_error_must_hold_at_every_snr(limit, verdict):
    results = from_errors([[[PATTERN / 2], [PATTERN]]], ["hankel_l2"], elements=[64], snr_db=SNRS)
    outcome = claims.error_below(results, limit)
    assert outcome.verdict == verdict
    assert outcome.measured.startswith("2.00°")


def test_a_significant_rise_refutes_steady_improvement():
    results = simulation(SIZES, SNRS)
    assert claims.falls_throughout(results) == claims.Outcome("holds", "falls in 21 of 21 steps")
    results["estimate_deg"] += 5 * xr.DataArray([0, 0, 1], dims="elements")
    assert claims.falls_throughout(results).verdict == "does not hold"


def test_a_verdict_names_the_choices_that_change_it():
    holds, fails = claims.Outcome("holds", ""), claims.Outcome("does not hold", "")
    readings = {claims.AS_RUN: holds, claims.ON_MEANS: holds}
    assert claims.Claim("", readings).verdict == "holds"
    changed = claims.Claim("", readings | {claims.WHOLE_FIELD: fails})
    assert changed.verdict == "holds as run; depends on the range of angles"
