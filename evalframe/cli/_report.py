"""``evalframe report``: the report and tables of a run or sweep."""

import argparse
from pathlib import Path

from evalframe.store._format import SWEEP_MANIFEST

STORE_MARKER = "zarr.json"


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="evalframe report",
        description="Write the HTML report of a run or sweep, finished or not, with its figures "
        "as PDF and PNG in a folder `figures` beside it.",
    )
    parser.add_argument("path", type=Path, metavar="PATH", help="a run, its store, or a sweep")
    for flag, words in {
        "--out": "where the report goes (default: report.html in the run's folder)",
        "--csv": "also write every statistic, a row per cell and estimator",
        "--latex": "also write the table of mean absolute error, for \\input",
    }.items():
        parser.add_argument(flag, type=Path, metavar="FILE", help=words)
    arguments = parser.parse_args(argv)

    path = arguments.path.expanduser()
    folder = path.resolve().parent if (path / STORE_MARKER).exists() else path
    targets = {
        "--out": arguments.out or folder / "report.html",
        "--csv": arguments.csv,
        "--latex": arguments.latex,
    }
    targets = {flag: target.expanduser() for flag, target in targets.items() if target}
    _check_targets(targets)

    from evalframe.analysis.report._report import write_report
    from evalframe.analysis.statistics._evidence import gather
    from evalframe.analysis.tables._export import csv_table, latex_table
    from evalframe.store._load import load

    evidence = gather(load(path))
    for flag, name, table in (("--csv", "CSV", csv_table), ("--latex", "LaTeX", latex_table)):
        if flag in targets:
            targets[flag].parent.mkdir(parents=True, exist_ok=True)
            targets[flag].write_text(table(evidence), encoding="utf-8", newline="")
            print(f"{name + ':':<9}{targets[flag]}")
    figures = write_report(evidence, targets["--out"])
    print(f"Report:  {targets['--out']}")
    if figures:
        print(f"Figures: {figures[0].parent}")
    return 0


def _check_targets(targets: dict[str, Path]) -> None:
    taken: dict[Path, str] = {}
    for flag, target in targets.items():
        resolved = target.resolve()
        if resolved.is_dir():
            raise ValueError(f"{flag} {target} is a folder; name a file")
        in_store = any((parent / STORE_MARKER).exists() for parent in resolved.parents)
        if in_store or (resolved.name == SWEEP_MANIFEST and resolved.exists()):
            raise ValueError(f"{flag} {target} would write over stored results; name another file")
        if resolved in taken:
            raise ValueError(f"{taken[resolved]} and {flag} both name {target}; give each its own")
        taken[resolved] = flag
