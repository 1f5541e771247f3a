"""Summaries as tables for the terminal, CSV and LaTeX."""
