"""The metrics of `summarize` that a table or a figure can show."""

from dataclasses import dataclass

from evalframe._base import unknown_name

GROSS_DEG = 10.0
# A run stores the stochastic bound only for Gaussian signals. It then fits best, and comes first.
BOUNDS = {"stochastic_crb": "stochastic", "crb": "deterministic"}


@dataclass(frozen=True)
class Metric:
    """``ranked`` metrics are means over trials, on which estimators can be compared in pairs."""

    name: str
    words: str
    unit: str = "deg"  # or "s", or "" for a share
    ranked: bool = False
    abbreviation: str = ""  # for an axis, where the words are too long

    @property
    def variable(self) -> str:
        return "seconds_per_estimate" if self.unit == "s" else self._named(self.name)

    @property
    def interval(self) -> tuple[str, str, str]:
        """The variables of the estimate and its limits. A summary has no limits for some."""
        return self.variable, self._named(f"{self.name}_low"), self._named(f"{self.name}_high")

    @property
    def bounds(self) -> dict[str, str]:
        """The variables that would hold its bounds, by their kinds."""
        return {kind: self._named(f"{prefix}_{self.name}") for prefix, kind in BOUNDS.items()}

    @property
    def is_success(self) -> bool:
        """Higher is better, and a failed trial counts against it."""
        return self.name in ("success_rate", "resolved_rate")

    @property
    def is_signed(self) -> bool:
        return self.name.endswith("bias")

    @property
    def extreme(self) -> str:
        return "highest" if self.is_success else "lowest"

    def title(self, gross_deg: float) -> str:
        return self.words.format(gross=f"{gross_deg:g}°")

    def check(self, *, sources: int, elevation: bool) -> None:
        """Refuses trials of this many sources, with or without elevations, that cannot give it."""
        if self.name == "resolved_rate" and sources < 2:
            raise ValueError("resolved_rate needs results of several sources: sources.count=2")
        if self.name.startswith("elevation") and not elevation:
            raise ValueError(f"{self.name} needs estimates of the elevation: elevations=[low,high]")

    def _named(self, stem: str) -> str:
        return f"{stem}_deg" if self.unit == "deg" else stem


METRICS = {
    metric.name: metric
    for metric in [
        Metric("mae", "mean absolute error", ranked=True),
        Metric("rmse", "root mean square error", ranked=True),
        Metric("median", "median absolute error"),
        Metric("bias", "bias"),
        Metric("elevation_mae", "mean absolute error in elevation", "deg", True, "Elevation MAE"),
        Metric(
            "elevation_rmse", "root mean square error in elevation", "deg", True, "Elevation RMSE"
        ),
        Metric(
            "elevation_median",
            "median absolute error in elevation",
            abbreviation="Median elevation error",
        ),
        Metric("elevation_bias", "bias in elevation"),
        Metric(
            "mae_stderr",
            "standard error of the mean absolute error",
            abbreviation="Standard error of MAE",
        ),
        Metric("mae_ceiling", "ceiling of the mean absolute error", abbreviation="Ceiling of MAE"),
        Metric("gross_rate", "share of errors above {gross}", "", ranked=True),
        Metric("success_rate", "share of trials within {gross}", "", ranked=True),
        Metric("resolved_rate", "share of trials resolved", "", ranked=True),
        Metric("time", "time per estimate", "s"),
    ]
}


def metric_named(name: str) -> Metric:
    """By its short name, such as ``rmse``, or by its variable, ``rmse_deg``."""
    for metric in METRICS.values():
        if name in (metric.name, metric.variable):
            return metric
    raise ValueError(unknown_name("metric", name, METRICS))
