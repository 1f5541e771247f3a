"""Moved to `evalframe.readers.text`."""

from evalframe.readers.text._numerals import plain_characters

__all__ = ["plain_characters"]
