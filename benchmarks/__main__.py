"""Runs the benchmarks on one BLAS thread and prints a Markdown table."""

import argparse
import compileall
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

import evalframe
from benchmarks.timing import Row
from evalframe._jit import compiled_only

TOPICS = tuple(
    file.stem
    for file in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    if "\ndef measure(" in file.read_text(encoding="utf-8")
)


def verdict(row: Row) -> str:
    if row.at_least is not None:
        return f"at least {row.at_least:,g}: {'met' if row.ratio >= row.at_least else 'missed'}"
    if row.at_most is not None:
        return f"at most {row.at_most:,g}: {'met' if row.ratio <= row.at_most else 'missed'}"
    return "none"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    topics = parser.parse_args().topics or TOPICS
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"unknown topic {unknown.pop()!r}; choose from {', '.join(TOPICS)}")
    compileall.compile_dir(evalframe.__path__[0], quiet=1)  # as an install does
    print("| What | Ratio | Target | Figures |\n|---|---|---|---|")
    for topic in topics:
        measure = import_module(f"benchmarks.{topic}").measure
        with threadpool_limits(1), compiled_only():
            for row in measure():
                ratio = f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}"
                print(f"| {row.what} | {ratio} | {verdict(row)} | {row.detail} |", flush=True)


if __name__ == "__main__":
    main()
