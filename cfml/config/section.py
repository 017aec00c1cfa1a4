"""What every group of settings has in common."""

from collections.abc import Collection, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, PlainValidator

from cfml.catalogue.user_functions import is_own
from cfml.support.errors import suggest


class Section(BaseModel):
    """Frozen, finite, and closed to unknown keys. A field's docstring is its entry in the manual."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    def model_copy(self, *, update: Mapping[str, object] | None = None, deep: bool = False) -> Self:
        """Pydantic's copy would keep the cached properties of the old settings."""
        copy = super().model_copy(update=update, deep=deep)
        for name in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[name]
        return copy

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle lacks the newer settings, and its cached properties may be out of date."""
        stored, fields = state["__dict__"], type(self).model_fields
        values = {name: stored.get(name, field.default) for name, field in fields.items()}
        super().__setstate__(state | {"__dict__": values})


def one_of(setting: str, names: Collection[str], argument: str | None = None) -> PlainValidator:
    """For a setting that names an entry of the catalogue, or records the function that this argument brought."""

    def check(name: object) -> object:
        if argument and callable(name):
            raise ValueError(f"a function is no setting; pass it as the argument {argument}=")
        if not isinstance(name, str) or not (name in names or (argument and is_own(name))):
            raise ValueError(f"{setting} cannot be {name!r:.60}; {suggest(str(name), names)}")
        return name

    return PlainValidator(check)
