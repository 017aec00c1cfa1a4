"""The models that come with cfml, by name."""

from pathlib import Path

FOLDER = Path(__file__).parents[1] / "nn" / "weights"
BY_OBJECTIVE = {"sum": "shipped", "fair": "shipped-fair", "max-min": "shipped-max-min"}
NAMES = (*BY_OBJECTIVE.values(), "direct", "local", "exchange")
MODEL_FILE = "model.safetensors"
"""In a run's folder."""


def model_file(source: str | Path | None, objective: str = "sum") -> Path:
    """The file behind a name, a run's folder or a path. `shipped`, or nothing, is the default for the objective; any
    other name gives way to a model of the user's own that is called so."""
    name, path = str(source), Path(source or "")
    if source is None or name == "shipped":
        name = BY_OBJECTIVE.get(objective, "shipped")  # whose card then refuses the objective by name
    elif name not in NAMES or path.is_file() or (path / MODEL_FILE).is_file():
        return path / MODEL_FILE if path.is_dir() else path
    return FOLDER / f"{name}.safetensors"
