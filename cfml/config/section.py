"""What every group of settings has in common."""

from collections.abc import Collection

from pydantic import BaseModel, ConfigDict, PlainValidator

from cfml.support.errors import suggest


class Section(BaseModel):
    """Frozen, finite, and closed to unknown keys. A field's docstring is its entry in the manual."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def one_of(setting: str, names: Collection[str]) -> PlainValidator:
    """For a setting that names an entry of the catalogue."""

    def check(name: object) -> object:
        if not isinstance(name, str) or name not in names:
            raise ValueError(f"{setting} cannot be {name!r:.60}; {suggest(str(name), names)}")
        return name

    return PlainValidator(check)
