"""``evalframe run``"""

import sys

from evalframe.engine import Invocation, parse_run_arguments
from evalframe.store import STORE

INCOMPLETE = 1


def main(argv: list[str]) -> int:
    arguments = parse_run_arguments(argv, previews=True)

    if arguments.shell_completion:
        from evalframe.cli._main import COMMANDS
        from evalframe.engine import complete

        complete(arguments.overrides, list(COMMANDS))
        return 0
    if (
        arguments.info
        or arguments.hydra_help
        or arguments.package
        or arguments.cfg in ("hydra", "all")
    ):
        from evalframe.engine import show

        show(arguments)
        return 0

    from evalframe._run import carry_out, list_skipped, report_options
    from evalframe.engine import read_request

    request = read_request(Invocation.of(arguments))
    if arguments.cfg or arguments.dry_run:
        from evalframe.engine import describe_configs, describe_work

        report_options(request)
        list_skipped(request)
        print(describe_configs(request) if arguments.cfg else describe_work(request))
        return 0
    finished = carry_out(request)

    from evalframe.analysis import print_table

    print_table(finished.analysis)
    print(f"\nResults: {request.folder if request.swept is not None else request.folder / STORE}")
    if finished.figures:
        print(f"Figure:  {finished.figures[0]}")
    print(f"Report:  {finished.report or 'not written, as the folder is read-only'}")
    for note in dict.fromkeys(each.note for each in request.experiments if each.note):
        print(f"\n{note}")
    if finished.shortfall:
        sys.stdout.flush()
        print(f"\n{finished.shortfall}", file=sys.stderr)
        return INCOMPLETE
    return 0
