"""Which evalframe this process runs."""

import hashlib
from functools import cache
from pathlib import Path

import evalframe


def installation() -> str:
    """The version and a digest of the code on workers' path: checkouts share a version number."""
    return f"evalframe {evalframe.__version__} (code {_digest()})"


@cache
def _digest() -> str:
    package = Path(evalframe.__file__).parent
    files = [package / "engine" / "_evaluate.py"]
    for folder in ("lowrank", "doa", "trials"):
        files += sorted((package / folder).rglob("*.py"), key=Path.as_posix)
    code = "".join(file.read_text(encoding="utf-8") for file in files)
    return hashlib.sha256(code.encode()).hexdigest()[:8]
