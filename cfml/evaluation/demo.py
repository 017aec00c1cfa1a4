"""The whole pipeline at a size that takes about a minute."""

from pathlib import Path

from cfml.api.generating import generate
from cfml.config import ConfigSource, load_config, read_settings
from cfml.evaluation.evaluate import Summary, evaluate
from cfml.support.files import claim_folder
from cfml.support.progress import Progress, part_of
from cfml.training.train import train

_DEFAULTS = {"generate.drops": 5000, "train.epochs": 4}


def demo(out: str | Path, config: ConfigSource = None, *, drops: int = 50, progress: Progress | None = None) -> Summary:
    """Generate into out/dataset, train into out/run, and compare on `drops` test drops into out/evaluation.

    Returns:
        What `evaluate` does.

    Examples:
        >>> cfml.demo("demo")["policies"]["learned"]["share"]  # doctest: +SKIP
    """
    folder, settings = Path(out), load_config(_DEFAULTS, read_settings(config))
    with claim_folder(folder, "demo"):
        dataset = generate(folder / "dataset", settings, progress=part_of(progress, 0, 3))
        model = train(dataset, folder / "run", settings, progress=part_of(progress, 1, 3))
        policies = None if settings.waterfill_only else "learned,mm,waterfill,equal-share,epa"
        report = part_of(progress, 2, 3)
        return evaluate(dataset, folder / "evaluation", policies=policies, model=model, drops=drops, progress=report)
