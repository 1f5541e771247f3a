"""``evalframe init``"""

import argparse
import shlex
import shutil
from pathlib import Path

from evalframe._base import bundled_folder


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="evalframe init",
        description="Copy the examples, to run and then to edit: estimators, a noise model and "
        "presets of your own, and a method from another library. Nothing is overwritten.",
    )
    parser.add_argument(
        "folder", nargs="?", type=Path, default="examples", help="where to (default: examples)"
    )
    folder = parser.parse_args(argv).folder.expanduser()
    source = bundled_folder("examples")
    files = [file for file in sorted(source.rglob("*")) if file.suffix in (".py", ".yaml")]
    for file in files:
        if (copy := folder / file.relative_to(source)).exists():
            print(f"kept    {copy}")
        else:
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
            print(f"created {copy}")
    starter = shlex.quote(str(folder / "own_methods"))
    print(f"\nTry them:\n  evalframe run -cd {starter} experiment=own_one_source")
    print(f"  evalframe run -cd {starter} experiment=own_two_sources")
    return 0
