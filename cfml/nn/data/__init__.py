"""Batches of drops, and the datasets that give them."""
