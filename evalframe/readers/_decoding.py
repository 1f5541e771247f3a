"""Moved to `evalframe.readers.text`."""

from evalframe.readers.text._decoding import decode

__all__ = ["decode"]
