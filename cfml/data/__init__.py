"""Making, storing and reading datasets."""
