"""Training with Lightning and W&B."""
