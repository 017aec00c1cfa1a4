"""The Python entry points that run one controller."""
