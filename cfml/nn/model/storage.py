"""Reading a model file: weights, and a card as JSON."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import safetensors
import safetensors.torch
import torch
from pydantic import ValidationError
from torch import Tensor

from cfml.catalogue.shipped import MODEL_FILE
from cfml.nn.model.card import FORMAT_VERSION, Card
from cfml.support.errors import InputError
from cfml.support.text import check_size

_MAX_BYTES = 2_000_000_000


def read_model(file: Path) -> tuple[Card, dict[str, Tensor]]:
    check_size(file, _MAX_BYTES)
    try:
        with safetensors.safe_open(file, "pt") as stored:
            described = json.loads((stored.metadata() or {})["cfml"])
            if described["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{file} has model format {described['format_version']}, newer than this cfml; upgrade cfml"
                )
            return Card.model_validate(described), {name: value.clone() for name, value in stored.get_tensors().items()}
    except (safetensors.SafetensorError, json.JSONDecodeError, KeyError, TypeError, ValidationError):
        raise InputError(f"{file} is damaged or is not a cfml model; name a run's {MODEL_FILE}") from None


def is_model_file(file: Path) -> bool:
    try:
        read_model(file)
    except (InputError, OSError):
        return False
    return True


def checksum(weights: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256()
    for name in sorted(weights):
        digest.update(name.encode() + weights[name].flatten().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
