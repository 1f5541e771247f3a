"""``evalframe status``"""

import argparse
from pathlib import Path


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="evalframe status",
        description="Count the done, missing and failed estimates of a run or sweep, "
        "also while it runs.",
    )
    parser.add_argument("path", type=Path, metavar="PATH", help="the folder of a run or sweep")
    arguments = parser.parse_args(argv)

    from evalframe.store._folder import in_use
    from evalframe.store._progress import describe_progress
    from evalframe.store._reading import results_path

    print(describe_progress(results_path(arguments.path), in_use))
    return 0
