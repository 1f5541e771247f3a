"""Runs every documented command and Python block: a page's in order, in a folder of its own.

- A block that begins with `# file: NAME` is saved under that name. Other files that a command
  names come from `docs_samples`.
- In a `console` block with prompts, only the lines that begin with `$ ` are commands.
- `evalframe run` gets one process and few trials, unless the command says otherwise.
- A command that can print JSON is run with and without `--json`.
- A line that ends in `# fails` must be refused.
- What installs, needs a cluster, or says in a comment that it takes minutes, is only parsed, and
  so is the rest of its block. So is a run on a public dataset, which the gallery makes.
- A block that names a public dataset gets it from loopback, or is left out if the data is absent.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest

from evalframe.cli._main import COMMANDS, main
from tests.docs_samples import WRITERS

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(page for page in ROOT.glob("docs/**/*.md") if "_build" not in page.parts),
    ROOT / "datasets/README.md",
]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PUBLIC = re.compile(r"(dataset|experiment)\W+(usrp|respeaker)\b")
ONLY_PARSED = re.compile(
    r"^(make|pip|git|eval|sbatch|dask|python3? -m (venv|reproduction|benchmarks))\b"
    r"|slurm|cluster=remote|#.*\bminutes\b"
    rf"|{PUBLIC.pattern}"
)
CHEAP = {"cluster": "serial", "trials": 4}


def name(page):
    return str(page.relative_to(ROOT))


def commands(text):
    lines = [line.strip() for line in text.replace("\\\n", " ").splitlines()]
    prompted = [line[2:] for line in lines if line.startswith("$ ")]
    return prompted or [line for line in lines if line and not line.startswith("#")]


def bash(*arguments):
    return subprocess.run(
        ["bash", *arguments], stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def evalframe_arguments(command):
    """The words that the shell would pass to evalframe, or None for any other command line."""
    lexer = shlex.shlex(command, punctuation_chars=True)
    lexer.whitespace_split = True
    words = list(lexer)
    if words[0] != "evalframe" or any(set(word) <= set(lexer.punctuation_chars) for word in words):
        return None
    return bash("-c", rf"printf '%s\0' {command}").split("\0")[1:-1]


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs one command line in a folder of its own."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "agg")

    def printed(arguments, status=0):
        capfd.readouterr()
        found = main(arguments)
        out, err = capfd.readouterr()
        assert found == status, f"evalframe {shlex.join(arguments)}\n{out}{err}"
        return out

    def has_json(subcommand):
        if subcommand not in COMMANDS or subcommand == "run":
            return False
        with suppress(SystemExit):
            main([subcommand, "--help"])
        return "--json" in capfd.readouterr().out

    def run_command(command, only_parse=False):
        for file, write in WRITERS.items():
            if not Path(file).exists():
                write(Path(file))
        arguments = evalframe_arguments(command)
        if only_parse:
            bash("-n", "-c", command)
            if arguments and arguments[0] == "run":
                printed([*arguments, "--dry-run"])
            return
        if arguments is None:
            bash("-euo", "pipefail", "-c", command)
            return
        if arguments[0] == "run" and "--help" not in arguments:
            stated = {argument.partition("=")[0] for argument in arguments}
            arguments += [f"{key}={value}" for key, value in CHEAP.items() if key not in stated]
        plain = [argument for argument in arguments if argument != "--json"]
        if command.endswith("# fails"):
            printed(plain, status=2)
        else:
            printed(plain)
            if "--json" in arguments or ("--help" not in plain and has_json(plain[0])):
                json.loads(printed([*plain, "--json"]))

    yield run_command
    for key, module in list(sys.modules.items()):
        if str(getattr(module, "__file__", "")).startswith(str(tmp_path)):
            del sys.modules[key]


def blocks(page):
    return FENCE.findall(page.read_text(encoding="utf-8"))


def has_code(page):
    return any(language in ("bash", "console", "python") for language, _ in blocks(page))


@pytest.mark.slow
@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("page", list(filter(has_code, PAGES)), ids=name)
def test_the_blocks_run(page, run, request):
    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if PUBLIC.search(text):
            if not os.environ.get("EVALFRAME_TEST_DATA"):
                continue
            request.getfixturevalue("public_datasets")
        if text.startswith("# file: "):
            first, _, content = text.partition("\n")
            file = Path(first.removeprefix("# file: "))
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(content)
        elif language == "python":
            exec(compile(text, name(page), "exec"), names)
        elif language in ("bash", "console"):
            only_parse = False
            for command in commands(text):
                only_parse = only_parse or bool(ONLY_PARSED.search(command))
                run(command, only_parse)


@pytest.mark.slow
@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("subcommand", ["approximate", "estimate"])
def test_the_examples_in_the_help_run(subcommand, run):
    examples = commands(import_module(f"evalframe.cli._{subcommand}").EXAMPLES)[1:]
    assert examples
    for command in examples:
        run(command)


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
