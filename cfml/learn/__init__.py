"""The learned controller."""
