"""Renamed to `evalframe.trials._recordings._open_files`."""

from evalframe.trials._recordings._open_files import OpenFiles as Shelf

__all__ = ["Shelf"]
