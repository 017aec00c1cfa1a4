"""The rows or columns of numbers in a matrix that are not an AP's or a user's: summaries, coordinates and notes."""

from itertools import product

import numpy as np

from cfml.io.formats.roles import COORDINATES, Role, choice_for, keyword, node_of, role_of
from cfml.io.formats.table import Request
from cfml.io.formats.units import is_power, split_unit
from cfml.support.arrays import Floats

ASIDE = (*COORDINATES, Role.SUMMARY, Role.NOTE)
_SUMMARIES = (np.nanmax, np.nanmin, np.nanmean, np.nansum)


def asides(names: list[str], lines: Floats, request: Request) -> dict[int, Role]:
    """People may be called Max, and users x or y, so those go by their values. So does a summary at either end,
    whatever it is called."""
    chosen = [choice_for(name, request.roles) for name in names]
    said = [choice or role_of(name) for name, choice in zip(names, chosen, strict=True)]
    plain, found = [place for place, role in enumerate(said) if role not in ASIDE], {}
    for place, role in enumerate(said):
        word = None if chosen[place] else keyword(split_unit(names[place])[0])
        is_a_name = word in ("max", "min") and not _sums_up(lines[place], lines[plain], rtol=0.006)
        is_a_name |= word in ("x", "y", "z", "east", "north") and _could_be(lines[place], request.what, said)
        is_a_name |= role in COORDINATES and word is not None and is_power(split_unit(names[place])[1])
        if role is not None and role in ASIDE and not is_a_name:
            found[place] = role
    if len(plain) in request.sizes.values() and request.what != "gains":  # powers and links are often sums by chance
        return found
    for side, count in product((plain, plain[::-1]), range(min(len(_SUMMARIES), len(plain) - 2), 0, -1)):
        end, rest = side[-count:], lines[side[:-count]]
        if all(not (chosen[i] or node_of(names[i])) and _is_summary(lines[i], rest, bool(names[i])) for i in end):
            return found | dict.fromkeys(end, Role.SUMMARY)
    return found


def _is_summary(own: Floats, rest: Floats, is_named: bool) -> bool:
    """By its values alone, to the digits that it has. Few whole numbers, or a copy of one line, could be chance."""
    known = own[np.isfinite(own)]
    digits = next((n for n in range(7) if (known.round(n) == known).all()), None)
    is_copy = (rest == own).all(axis=1).sum() > is_named
    if is_copy or len({*known}) < (2 if is_named and digits != 0 else 3):
        return False
    return _sums_up(own, rest, rtol=1e-3) if digits is None else _sums_up(own, rest, atol=0.51 * 10.0**-digits)


def _sums_up(own: Floats, rest: Floats, rtol: float = 0.0, atol: float = 0.0) -> bool:
    known = np.isfinite(own) & np.isfinite(rest).any(axis=0)
    return bool(known.any()) and any(
        np.allclose(own[known], way(rest[:, known], axis=0), rtol, atol) for way in _SUMMARIES
    )


def _could_be(values: Floats, what: str, roles: list[Role | None]) -> bool:
    """Whether these may be gains; or powers, if nothing else is, or they are no pair of coordinates."""
    values = values[np.isfinite(values)]
    if what != "gains":
        return all(role in ASIDE for role in roles) or not {Role.X, Role.Y} <= {*roles}
    return bool(((values > -260) & (values < -30)).all() or ((values >= 0) & (values < 1e-3)).all())
