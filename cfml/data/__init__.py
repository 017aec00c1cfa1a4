"""Users' files and generated datasets."""
