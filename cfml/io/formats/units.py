"""Units, parsed from a heading, a title or a variable's name. Letter case means nothing, so m is always milli."""

import re
from collections.abc import Iterable
from pathlib import Path

from cfml.support.arrays import Floats
from cfml.support.errors import InputError

_DECADES = dict(zip("yzafpnumcd", (-24, -21, -18, -15, -12, -9, -6, -3, -2, -1), strict=True))
_DECADES |= {"": 0, "da": 1, "h": 2, "k": 3, "g": 9, "t": 12}
_SPELLINGS = (
    *((r"[\s()]", ""), ("[µμ]|micro", "u"), ("(f)emto|(p)ico|(n)ano|(m)illi|(k)ilo", r"\1\2\3\4\5"), ("watts?", "w")),
    *(("^dbmw$", "dbm"), ("^(√|sqrt-?)", "sqrt-"), ("met(er|re)s?", "m"), ("°|degrees?", "deg"), ("^lin$", "linear")),
)
POWER = r"dbm|(?:db|sqrt-)?(?:da|[yzafpnuµμmcdhkgt])?w"
UNIT = rf"{POWER}|db|linear|km|m|ft|deg|°"
_LAST_WORD = re.compile(
    r"(.+?)(?:\s*[(\[]\s*(?:in )?((?:[^()\[\]]|\(\w+\))+?)\s*[)\]]|(?: in |[_/ ])([^\W_]+))", re.IGNORECASE
)
_IN_TITLE = re.compile(
    r"(?i)[(\[](?:in )?([^\])]+)[)\]]|\bin (√?[\w-]+)|(?<![\d ])[ _]*(?<![^\W_])(db\w*|mw|(?<=_)\w+)\b"
)
_A_VALUE = re.compile(r"[:= ]*(is )?-?[\d.,]+\W*$")


def spelt(unit: str) -> str:
    """In one spelling: "µW" and "microwatts" are uw."""
    unit = unit.casefold().strip("[]() ").removeprefix("-")
    for pattern, short in _SPELLINGS:
        unit = re.sub(pattern, short, unit)
    return unit


def is_power(unit: str | None) -> bool:
    return bool(re.fullmatch(POWER, unit or ""))


def split_unit(heading: str) -> tuple[str, str | None]:
    """The name and the unit of "AP1 (dB)" or "rsrp_dbm". Whatever is in brackets, or starts with dB, may be a unit."""
    found = _LAST_WORD.fullmatch(re.sub(r"^<(.*)>$", r"\1", heading))
    unit = spelt(found[2] or found[3]) if found else ""
    return (found[1], unit) if found and (found[2] or is_power(unit) or unit.startswith("db")) else (heading, None)


def without_units(names: list[str]) -> tuple[list[str], list[str | None]]:
    """In "ann (home)" or "gate NW" the end is part of the name, unless every name has such an end."""
    parts = [split_unit(name) for name in names]
    units = {unit for _, unit in parts}
    is_shared = None not in units and (all(map(is_power, units)) or (len(units) == 1 and len(names) > 1))
    is_shared &= len(names) != 1 or not re.search(r"(?i)(?<! in) \w+$", names[0])
    plain = [is_shared or bool(re.fullmatch("db[mw]?|[mu]w|linear", unit or "")) for _, unit in parts]
    kept = [part if is_unit else (name, None) for name, part, is_unit in zip(names, parts, plain, strict=True)]
    return [name for name, _ in kept], [unit for _, unit in kept]


def unit_in_title(title: str) -> str | None:
    """As in "Powers in dBm". One beside a number is that number's, as in "Noise (dBm): -92"."""
    for found in _IN_TITLE.finditer(title):
        unit = spelt(found[1] or found[2] or found[3])
        if (is_power(unit) or unit.startswith("db")) and not _A_VALUE.match(title, found.end()):
            return unit
    return None


def one_unit(path: Path, units: Iterable[str | None]) -> str | None:
    stated = sorted({unit for unit in units if unit})
    if len(stated) > 1:
        raise InputError(f"{path} mixes the units {' and '.join(stated)}; use one, or --columns skip=HEADING")
    return stated[0] if stated else None


def dbm_of(unit: str) -> float:
    """The level of one unit of a power, or of 0 in its decibels."""
    return 0.0 if unit == "dbm" else 10.0 * (3 + _DECADES[re.sub("^(db|sqrt-)", "", unit)[:-1]])


def in_mw(values: Floats, unit: str) -> Floats:
    linear = 10 ** (values / 10) if unit.startswith("db") else values * abs(values) if "sqrt" in unit else values
    return linear * 10 ** (dbm_of(unit) / 10)
