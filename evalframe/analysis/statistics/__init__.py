"""From trials to summaries, intervals and comparisons."""
