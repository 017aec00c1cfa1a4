"""The models that come with cfml, by name."""

from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parents[1] / "nn" / "weights"
DEFAULTS = {
    ("downlink", "sum"): "shipped",
    ("downlink", "fair"): "shipped-fair",
    ("downlink", "max-min"): "shipped-max-min",
    ("downlink", "energy"): "shipped-energy",
    ("uplink", "sum"): "shipped-uplink",
    ("uplink", "fair"): "shipped-uplink-fair",
    ("uplink", "max-min"): "shipped-uplink-max-min",
}
"""What `learned` uses for each link and objective."""
FOR_ERROR = {
    ("downlink", "sum"): "shipped-robust",
    ("downlink", "fair"): "shipped-robust-fair",
    ("downlink", "max-min"): "shipped-robust-max-min",
    ("uplink", "sum"): "shipped-robust-uplink",
    ("uplink", "fair"): "shipped-robust-uplink-fair",
    ("uplink", "max-min"): "shipped-robust-uplink-max-min",
}
"""And what it uses instead if the seen gains have an error."""
FOR_BEAMS = {"central": "shipped-beams", "local": "shipped-local-beams"}
"""And where beams are compared, for the sum SE on the downlink."""
PILOTS = "shipped-pilots"
NAMES = (*DEFAULTS.values(), *FOR_ERROR.values(), *FOR_BEAMS.values(), PILOTS, "direct", "local", "exchange")
MODEL_FILE = "model.safetensors"
"""In a run's folder."""


def names_a_model(source: str | Path) -> bool:
    """Whether it is a shipped model's name, a model's file or a run's folder; perhaps followed by @ and a class."""
    name = str(source) if Path(source).exists() else str(source).partition("@")[0]
    path = Path(name)
    is_run = path.is_dir() and not (path / "manifest.json").is_file()
    return name in NAMES or is_run or (name.endswith(".safetensors") and path.exists())


def model_file(source: str | Path | None, config: Any = None, part: str = "power") -> Path:
    """The file behind a name, a run's folder or a path. `shipped`, or nothing, is the default for the `Config`, if
    there is one; any other name gives way to a model of the user's own that is called so."""
    name, path = str(source), Path(source or "")
    if source is None or name == "shipped":
        link, objective = (config.system.link, config.objective) if config else ("downlink", "sum")
        known = DEFAULTS | FOR_ERROR if config and config.reports.spread_db else DEFAULTS
        name = known.get((link, objective), DEFAULTS[link, "sum"])  # whose card then refuses the objective by name
        if config and config.system.beams and (part, link, objective) == ("power", "downlink", "sum"):
            name = FOR_BEAMS[config.system.beams]
    elif name not in NAMES or path.is_file() or (path / MODEL_FILE).is_file():
        return path / MODEL_FILE if path.is_dir() else path
    return FOLDER / f"{name}.safetensors"
