"""The HTML report and its finding."""
