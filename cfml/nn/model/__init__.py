"""A trained controller: its card, its file, its revisions, and loading it."""

from cfml.support.old_paths import moved


def __getattr__(name: str) -> object:
    if name != "Model":  # which stood here until 0.3
        raise AttributeError(f"module 'cfml.nn.model' has no attribute {name!r}")
    return moved("nn.model", "nn.model.model", name)
