"""Kept until its last importer has moved."""

from evalframe.engine.config._job import JobConfig

__all__ = ["JobConfig"]
