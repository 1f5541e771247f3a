"""``evalframe report``: the report and tables of a run or sweep."""

import argparse
import re
from pathlib import Path

from evalframe.analysis import GROSS_DEG, METRICS
from evalframe.store import is_stored_file, local_path, report_folder


def main(argv: list[str]) -> int:
    arguments = _parser().parse_intermixed_args(argv)
    if (arguments.caption or arguments.label) and not arguments.latex:
        raise ValueError("--caption and --label belong to a LaTeX table; add --latex FILE")
    if len(arguments.paths) > 1 and not arguments.out:
        raise ValueError("the report of several runs belongs to none of them; add --out FILE")
    select = _selection(arguments.select)
    paths = [local_path(path) for path in arguments.paths]
    targets = {
        "--out": arguments.out or report_folder(paths[0]) / "report.html",
        "--csv": arguments.csv,
        "--latex": arguments.latex,
    }
    targets = {flag: target.expanduser() for flag, target in targets.items() if target}
    _check_targets(targets)

    from evalframe.analysis import analyze, attribute, csv_table, latex_table, write_report
    from evalframe.store import load

    results = load(paths)
    as_run = attribute(results, "config", {}).get("report", {})
    metric, gross_deg = (
        as_run.get(key, default) if vars(arguments)[key] is None else vars(arguments)[key]
        for key, default in (("metric", None), ("gross_deg", GROSS_DEG))
    )
    analysis = analyze(results, metric, select, gross_deg)
    tables = {}
    if arguments.csv:
        tables["CSV:", targets["--csv"]] = csv_table(analysis)
    if arguments.latex:
        label = arguments.label or "tab:" + re.sub(r"[^A-Za-z0-9_.-]", "-", arguments.latex.stem)
        text = latex_table(analysis, caption=arguments.caption, label=label)
        tables["LaTeX:", targets["--latex"]] = text
    for (name, target), text in tables.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text, encoding="utf-8", newline="")
        print(f"{name:<9}{target}")
    figures = write_report(analysis, targets["--out"])
    print(f"Report:  {targets['--out']}")
    if figures:
        print(f"Figures: {figures[0].parent}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evalframe report",
        description="Write the HTML report of a run or sweep, finished or not, with its figures "
        "as PDF and PNG in a folder `figures` beside it.",
    )
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help="a run, its store, or a sweep; several on the same data are joined",
    )
    for flag, words in {
        "--out": "where the report goes (default: report.html in the run's folder)",
        "--csv": "also write every statistic, a row per cell and estimator",
        "--latex": "also write the table of the metric, for \\input",
    }.items():
        parser.add_argument(flag, type=Path, metavar="FILE", help=words)
    parser.add_argument("--metric", help=f"what to show: {', '.join(METRICS)} (default: the run's)")
    parser.add_argument(
        "--select",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="show only this part, such as snr_db=0 or estimator=ml,music; may be repeated",
    )
    parser.add_argument(
        "--gross-deg",
        type=float,
        metavar="DEG",
        help=f"the error above which an estimate is gross (default: the run's, or {GROSS_DEG:g})",
    )
    parser.add_argument("--caption", metavar="TEXT", help="of the LaTeX table, as plain text")
    parser.add_argument("--label", help="of the LaTeX table (default: tab: and the file's name)")
    return parser


def _selection(words: list[str]) -> dict[str, list[str]]:
    select: dict[str, list[str]] = {}
    for word in words:
        key, equals, values = (part.strip() for part in word.partition("="))
        if not (key and equals and values):
            raise ValueError(f"--select takes KEY=VALUES, such as elements=16,32, not {word!r}")
        if values.startswith("[") and values.endswith("]"):
            values = values[1:-1]
        select.setdefault(key, []).extend(value.strip() for value in values.split(","))
    return select


def _check_targets(targets: dict[str, Path]) -> None:
    taken: dict[Path, str] = {}
    for flag, target in targets.items():
        resolved = target.resolve()
        if resolved.is_dir():
            raise ValueError(f"{flag} {target} is a folder; name a file")
        if is_stored_file(resolved):
            raise ValueError(f"{flag} {target} would write over stored results; name another file")
        if resolved in taken:
            raise ValueError(f"{taken[resolved]} and {flag} both name {target}; give each its own")
        taken[resolved] = flag
