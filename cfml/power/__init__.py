"""Power policies, one to a file."""
