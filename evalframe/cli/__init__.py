"""The command line: one thin module per command."""

from evalframe.cli._main import main

__all__ = ["main"]
