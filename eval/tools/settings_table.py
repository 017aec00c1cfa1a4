"""Every setting with its default and meaning, as the manual lists them: python -m eval.tools.settings_table"""

from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from cfml.catalogue.fading import FADINGS
from cfml.catalogue.methods import POLICIES, RULES
from cfml.catalogue.objectives import OBJECTIVES
from cfml.catalogue.precoders import PRECODERS
from cfml.config.loading import setting_fields
from eval.benchmarks.measuring import table

NAMED = {"policy": POLICIES, "association": RULES, "objective": OBJECTIVES, "system.precoder": PRECODERS}
NAMED |= {"system.fading": FADINGS}


def default_of(field: FieldInfo) -> str:
    if field.default is None or field.default_factory:
        return "unset"
    return f"`{field.default:g}`" if isinstance(field.default, float) else f"`{str(field.default).lower()}`"


def rows() -> Iterator[list[str]]:
    for name, field in setting_fields().items():
        values = get_args(field.annotation) if get_origin(field.annotation) is Literal else NAMED.get(name, ())
        choice = f" It is one of {', '.join(f'`{value}`' for value in values)}." if values else ""
        yield [f"`{name}`", default_of(field), f"{field.description}{choice}"]


if __name__ == "__main__":
    table(["setting", "default", "meaning"], rows())
