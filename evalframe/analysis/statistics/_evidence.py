"""The former names of `Analysis` and `analyze`."""

from evalframe.analysis._analysis import Analysis, analyze

Evidence = Analysis
gather = analyze
