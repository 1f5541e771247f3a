"""``evalframe run``"""

import sys

from evalframe import engine  # whose names load on first use, so that help is quick
from evalframe.store import STORE

INCOMPLETE = 1


def main(argv: list[str]) -> int:
    arguments = engine.parse_run_arguments(argv, previews=True)
    if arguments.shell_completion:
        from evalframe.cli._main import COMMANDS

        engine.complete(arguments.overrides, list(COMMANDS))
        return 0
    for_hydra = arguments.info or arguments.hydra_help or arguments.package
    if for_hydra or arguments.cfg in ("hydra", "all"):
        engine.show(arguments)
        return 0

    from evalframe._run import carry_out, report_options

    request = engine.read_request(engine.Invocation.of(arguments))
    if arguments.cfg or arguments.dry_run:
        report_options(request)
        print((engine.describe_configs if arguments.cfg else engine.describe_work)(request))
        return 0
    finished = carry_out(request)

    from evalframe.analysis import print_table

    print_table(finished.analysis)
    if presets := request.describe_presets():
        print("", *presets, sep="\n")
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
