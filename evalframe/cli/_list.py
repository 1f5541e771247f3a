"""``evalframe list``"""

import argparse
from pathlib import Path

from evalframe._base import bundled_folder

GROUPS = {
    "estimator": "Estimators (estimators=[NAME,...])",
    "array": "Arrays (array=NAME)",
    "noise": "Noise models (noise=NAME)",
    "impairment": "Impairments (impairments.NAME.PARAMETER=VALUE)",
    "experiment": "Experiments (experiment=NAME)",
    "cluster": "Clusters (cluster=NAME)",
}


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="evalframe list",
        description="List the estimators, arrays, noise models, presets, clusters and datasets "
        "that `evalframe run` knows.",
    )
    parser.add_argument(
        "-cd",
        "--config-dir",
        type=Path,
        action="append",
        default=[],
        metavar="FOLDER",
        help="also list your own configs; may be repeated",
    )
    own = parser.parse_args(argv).config_dir
    for folder in own:
        if not folder.is_dir():
            raise ValueError(f"the config folder {folder} does not exist")

    from evalframe.recordings import dataset_descriptions

    folders = [bundled_folder("conf"), *own]
    sections = {
        heading: {
            file.stem: _description(file)
            for folder in folders
            for file in sorted(folder.glob(f"{group}/*.yaml"))
        }
        for group, heading in GROUPS.items()
    }
    sections["Datasets (dataset=NAME, or the path of a descriptor)"] = dataset_descriptions()
    width = max(len(name) for entries in sections.values() for name in entries)
    print(
        "\n\n".join(
            "\n".join([heading, *(f"  {name:<{width}}  {text}" for name, text in entries.items())])
            for heading, entries in sections.items()
        )
    )
    return 0


def _description(file: Path) -> str:
    """The comment that opens the file."""
    for line in file.read_text(encoding="utf-8-sig", errors="replace").splitlines():
        if "@package" not in line:
            return line[1:].strip() if line.startswith("#") else ""
    return ""
