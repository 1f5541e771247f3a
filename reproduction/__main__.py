"""Runs the experiments, judges the paper's claims, and writes the page."""

import argparse
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from reproduction import claims
from reproduction.figures import save_figures
from reproduction.runs import run_all

HERE = Path(__file__).parent


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m reproduction", description=__doc__)
    parser.add_argument(
        "overrides", nargs="*", help="for every run, as in `evalframe run`: cluster=serial"
    )
    parser.add_argument(
        "--docs", type=Path, default=HERE.parent / "docs", help="where the page and figures go"
    )
    parser.add_argument(
        "--output", type=Path, default=Path("outputs/reproduction"), help="where the runs go"
    )
    arguments = parser.parse_intermixed_args(argv)

    runs = run_all(arguments.output, arguments.overrides)
    save_figures(runs, arguments.docs / "figures")
    templates = Environment(
        loader=FileSystemLoader(HERE),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    page = arguments.docs / "reproduction.md"
    text = templates.get_template("page.md.jinja").render(claims.judge(runs))
    page.write_text(text, encoding="utf-8")
    print(page)


if __name__ == "__main__":
    main()
