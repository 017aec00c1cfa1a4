"""Learned power control for fronthaul-limited cell-free massive MIMO."""

__version__ = "0.1.0"
