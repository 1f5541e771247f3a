"""Where the bundled ``conf`` and ``datasets`` folders are."""

from pathlib import Path


def bundled_folder(name: str) -> Path:
    """Inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name
