"""Beams that are chosen for each draw: the rules, the central optimiser, and how all are scored."""
