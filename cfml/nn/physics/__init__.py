"""The simulator, the statistics and the two directions, in PyTorch."""
