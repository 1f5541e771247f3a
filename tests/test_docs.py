"""Runs each page's `bash` and `python` blocks as written, in order, in a folder of its own.

A block that begins with `# file: NAME` is saved under that name. One that needs a user's own
files, a cluster or minutes of work is fenced `console`, and is not run.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "datasets/README.md"]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

RUN_BLOCKS = """
import pathlib, subprocess
names = {"__name__": "__main__"}
for language, text in %r:
    if text.startswith("# file: "):
        file = pathlib.Path(text.splitlines()[0].removeprefix("# file: "))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text.partition("\\n")[2])
    elif language == "bash":
        subprocess.run(["bash", "-euo", "pipefail", "-c", text], check=True)
    elif language == "python":
        exec(text, names)
"""


def blocks(page):
    found = FENCE.findall(page.read_text(encoding="utf-8"))
    return found if any(language in ("bash", "python") for language, _ in found) else []


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name)
def test_the_blocks_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    result = subprocess.run(
        [sys.executable, "-c", RUN_BLOCKS % blocks(page)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stdout + result.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
