"""Each claim of the paper as a test on the results, under each reading of what it leaves open."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import evalframe as ef
from evalframe.analysis._formatting import listed, number
from reproduction.runs import AVERAGED, BASELINES, IMPULSIVE, WHITE, Runs

HOLDS, FAILS = "holds", "does not hold"
AS_RUN, ON_MEANS = "as run", "baselines on means"
WHOLE_FIELD, WHOLE_WINDOWS = "angles to ±90°", "impulses on windows"
CHOICES = {
    ON_MEANS: "the baselines' input",
    WHOLE_FIELD: "the range of angles",
    WHOLE_WINDOWS: "what an impulse hits",
}
# "About an order of magnitude": near ten, or at least nearer to ten than to one.
NEAR_TEN, NEARER_TEN = 8.0, np.sqrt(10)


@dataclass(frozen=True)
class Outcome:
    verdict: str
    measured: str
    extent: str = ""  # stands beside a verdict that would mislead without it

    def __str__(self) -> str:
        return self.verdict + f" ({self.extent})" * bool(self.extent)


@dataclass(frozen=True)
class Claim:
    text: str
    readings: dict[str, Outcome]

    @property
    def verdict(self) -> str:
        own = self.readings[AS_RUN]
        choices = [CHOICES[name] for name, o in self.readings.items() if o.verdict != own.verdict]
        return f"{own} as run; depends on {listed(choices)}" if choices else str(own)


def judge(runs: Runs) -> dict[str, Any]:
    """Everything that the page's template shows."""
    sections = [_white(runs), *(_impulsive(runs, preset) for preset in IMPULSIVE)]
    uav = ef.summarize(runs.uav).squeeze("recording")["mae_deg"].to_series().sort_values()
    endfire = ef.summarize(runs.whole_field[WHITE].sel(elements=128, snr_db=10)).squeeze()
    return {
        "sections": sections,
        "white_efficiency": efficiency(runs.paper[WHITE], "hankel_l2"),
        "laplace_efficiency": efficiency(runs.laplace, "hankel_l1"),
        "endfire": {
            "median": number(float(endfire["median_deg"])),
            "gross": round(float(endfire["gross_rate"] * endfire["trials_done"])),
        },
        "uav": [(name, number(error)) for name, error in uav.items()],
        "versions": json.loads(runs.classic.attrs["versions"]),
    }


def lead(results: xr.Dataset, proposed: str, baselines: list[str]) -> xr.Dataset:
    """The best baseline's error over the proposed estimator's, with its limits, in each cell."""
    pairs = [ef.compare(results, baseline, proposed) for baseline in baselines]
    limits = xr.concat([pair[["ratio", "ratio_low", "ratio_high"]] for pair in pairs], "baseline")
    return limits.min("baseline", skipna=False).transpose("snr_db", "elements")


def falls_throughout(results: xr.Dataset) -> Outcome:
    summary = ef.summarize(results)
    steps = rises = significant = 0
    for dim in ("elements", "snr_db"):
        change = summary["mae_deg"].diff(dim)
        steps, rises = steps + change.size, rises + int((change >= 0).sum())
        significant += int((summary["mae_low_deg"] > summary["mae_high_deg"].shift({dim: 1})).sum())
    measured = f"falls in {steps - rises} of {steps} steps"
    measured += f"; {significant} of the rises are significant" if rises else ""
    return Outcome(FAILS if significant else HOLDS, measured)


def wins_everywhere(leads: xr.Dataset) -> Outcome:
    ahead, behind = leads["ratio_low"] > 1, leads["ratio_high"] < 1
    counts = [int(cells.sum()) for cells in (ahead, ~ahead & ~behind, behind)]
    measured = "ahead in {} cells, tied in {}, behind in {}".format(*counts)
    return Outcome(_where(ahead.all("snr_db")), measured)


def gap_opens(leads: xr.Dataset, dim: str) -> Outcome:
    first, last = leads.isel({dim: 0}), leads.isel({dim: -1})
    opens = last["ratio_low"] > first["ratio_high"]
    at = "M = {:g}" if dim == "elements" else "{:g} dB"
    measured = ", ".join(
        f"{_span(end['ratio'])} at {at.format(end[dim].item())}" for end in (first, last)
    )
    verdict = HOLDS if opens.all() else "holds in part" if opens.any() else FAILS
    across = "SNRs" if dim == "elements" else "sizes"
    return Outcome(
        verdict, f"lead {measured}; grows at {int(opens.sum())} of {opens.size} {across}"
    )


def error_below(results: xr.Dataset, limit_deg: float) -> Outcome:
    summary = ef.summarize(results.sel(estimator="hankel_l2"))
    worst = summary.isel(summary["mae_deg"].argmax(...))
    mean, low, high = (float(worst[f"mae{part}_deg"]) for part in ("", "_low", "_high"))
    holds = (summary["mae_high_deg"] < limit_deg).all()
    verdict = HOLDS if holds else FAILS if low > limit_deg else "undecided"
    measured = f"{number(mean)}° ({number(low)} to {number(high)})"
    several = summary["mae_deg"].size > 1
    return Outcome(verdict, measured + f" at worst, at {worst['snr_db'].item():g} dB" * several)


def tenfold(leads: xr.Dataset) -> Outcome:
    ratios = leads["ratio"].sel(elements=128)
    least = float(ratios.min())
    measured = f"lead {_span(ratios)}"
    if NEARER_TEN <= least < NEAR_TEN:
        return Outcome("holds loosely", measured, f"{_span(ratios)} times")
    return Outcome(HOLDS if least >= NEAR_TEN else FAILS, measured)


def efficiency(results: xr.Dataset, estimator: str) -> str:
    """Root mean square error over the bound, well above the threshold."""
    cells = results.sel(estimator=estimator, elements=slice(32, None))
    summary = ef.summarize(cells)
    return _span(summary["rmse_deg"] / summary["crb_rmse_deg"])


def _white(runs: Runs) -> dict[str, Any]:
    section = _section(runs, WHITE, "White Gaussian noise", "hankel_l2")
    readings = {AS_RUN: runs.paper[WHITE], WHOLE_FIELD: runs.whole_field[WHITE]}
    for text, size, snr, limit in (
        ("Below 0.1° at M = 64, from 0 dB up", 64, [0, 5, 10], 0.1),
        ("As low as 0.01° at M = 128, 10 dB", 128, [10], 0.01),
    ):
        cells = {name: r.sel(elements=[size], snr_db=snr) for name, r in readings.items()}
        section["claims"].append(Claim(text, {n: error_below(r, limit) for n, r in cells.items()}))
    return section


def _impulsive(runs: Runs, preset: str) -> dict[str, Any]:
    section = _section(runs, preset, f"Impulsive noise, p = {IMPULSIVE[preset]}", "hankel_l1")
    others = {WHOLE_FIELD: runs.whole_field[preset], WHOLE_WINDOWS: runs.whole_windows[preset]}
    leads = section["leads"] | {name: lead(r, "hankel_l1", BASELINES) for name, r in others.items()}
    text = "About ten times better than the baselines at M = 128"
    section["claims"].append(Claim(text, {name: tenfold(each) for name, each in leads.items()}))
    return section


def _section(runs: Runs, preset: str, title: str, proposed: str) -> dict[str, Any]:
    results = runs.paper[preset]
    rivals = {AS_RUN: BASELINES, ON_MEANS: AVERAGED}
    leads = {name: lead(results, proposed, baselines) for name, baselines in rivals.items()}
    falls = falls_throughout(results.sel(estimator=[proposed, *BASELINES]))
    claims = [
        Claim("Every method improves with SNR and with M", {AS_RUN: falls}),
        Claim(
            f"`{proposed}` beats all five baselines everywhere",
            {name: wins_everywhere(each) for name, each in leads.items()},
        ),
        *(
            Claim(f"Its lead grows with {words}", {n: gap_opens(v, dim) for n, v in leads.items()})
            for dim, words in (("elements", "M"), ("snr_db", "SNR"))
        ),
    ]
    return {
        "preset": preset,
        "title": title,
        "trials": results.sizes["trial"],
        "claims": claims,
        "leads": leads,
    }


def _where(by_size: xr.DataArray) -> str:
    if by_size.all() or not by_size.any():
        return HOLDS if by_size.all() else FAILS
    sizes = by_size["elements"].values.tolist()
    held = [size for size, holds in zip(sizes, by_size.values, strict=True) if holds]
    if held == sizes[-len(held) :]:
        return f"holds from M = {held[0]}"
    return f"holds only at M = {listed(map(str, held))}"


def _span(values: xr.DataArray) -> str:
    return " to ".join(dict.fromkeys(f"{float(v):.2f}" for v in (values.min(), values.max())))
