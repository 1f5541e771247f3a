"""``evalframe status``"""

import argparse

DAMAGED = 1


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="evalframe status",
        description="Count the done, missing and failed estimates of a run or sweep, "
        "also while it runs, and check every stored file.",
        epilog="exit status: 0 the files are whole, 1 some are damaged, 2 bad input",
    )
    parser.add_argument("path", metavar="PATH", help="the folder of a run or sweep")
    arguments = parser.parse_args(argv)

    from evalframe.store import describe_progress, progress_of, results_path

    progress = progress_of(results_path(arguments.path))
    print(describe_progress(progress))
    return DAMAGED if progress.damage else 0
