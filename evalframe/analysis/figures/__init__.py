"""Summaries as figures."""
