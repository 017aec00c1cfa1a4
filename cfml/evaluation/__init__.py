"""Comparisons, plots, reports and the paper's experiments."""
