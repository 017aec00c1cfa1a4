"""What a heading, a row's name or a variable's name says that it holds."""

import re
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path

from cfml.io.formats.units import POWER, split_unit
from cfml.support.errors import InputError, suggest, warn


class Role(StrEnum):
    AP = "ap"
    USER = "user"
    DROP = "drop"
    GAIN = "gain"
    X = "x"
    Y = "y"
    LATITUDE = "lat"
    LONGITUDE = "lon"
    NOTE = "note"
    NAME = "name"
    IDENTIFIER = "identifier"
    COORDINATE = "coordinate"
    SUMMARY = "summary"


COORDINATES = (Role.X, Role.Y, Role.LATITUDE, Role.LONGITUDE, Role.COORDINATE)
_CHOOSABLE = {role.value: role for role in list(Role)[:9]} | {"step": Role.DROP, "skip": Role.NOTE}

_AP = r"aps?|accesspoints?|bs|basestations?|o?ru|tx|transmitters?|gnb|enb|trp|rrh"
_USER = r"users?|ues?|terminals?|rx|receivers?"
_KEY = r"(id|name|index|idx|no|number)?"
_MOVER = r"imsi|vehicle|veh|person|pedestrian"
_AXIS = r"(ap|ue|user|rx|tx|bs|vehicle|person|pos|position|coord|point|utm)?"
_AXIS += r"({})(pos|coord|coordinate)?(m|metres|meters|km|ft|deg)?"
_TIME = r"(sim|gps|utc|unix|date|elapsed|timestep)?time(stamp)?([munµμ]?s|sec|seconds|min|utc)?|seconds"
_WORDS = {
    Role.AP: rf"({_AP}){_KEY}",
    Role.USER: rf"({_USER}|{_MOVER}){_KEY}",
    Role.DROP: rf"(drop|snapshot|sample|reali[sz]ation|setup|time|timestamp|trial|frame|(time)?step)s?{_KEY}|{_TIME}",
    Role.X: _AXIS.format("x|east|easting"),
    Role.Y: _AXIS.format("y|north|northing"),
    Role.LATITUDE: _AXIS.format("lat|latitude"),
    Role.LONGITUDE: _AXIS.format("lon|long|lng|longitude"),
    Role.COORDINATE: _AXIS.format("z|alt|altitude|height|elevation|dist|distance|azimuth|bearing|tilt|downtilt"),
    Role.NAME: r"name|label",
    Role.IDENTIFIER: r"(unnamed\d*|index|indexlevel\d|idx|row|id|fid|no|nr|rnti)?",
    Role.SUMMARY: r"(grand|row|column)?(total|sum|mean|average|avg|median|max|maximum|min|minimum|std|stdev|count)",
    Role.NOTE: (
        r"(remarks?|comments?|notes?|description|status|date|units?|cluster|antennas|rsrq|phase|delay|los"
        r"|(e|nr)?arfcn"
        r"|(freq|frequency|carrier|bandwidth)([kmg]?hz)?|(tx|transmit)power|eirp|noise)"
    ),
}
_PATTERNS = {role: re.compile(words) for role, words in _WORDS.items()}
_CELL = re.compile(rf"(cell|site|sector|pci){_KEY}")
_NODES = {Role.AP: re.compile(rf"({_AP}|cell)\d+"), Role.USER: re.compile(rf"({_USER})\d+")}
_QUANTITIES = {
    "snr": r"si?nr|(gain)?over ?noise",
    "loss": r"(path)?loss(es)?|pl",
    "gain": r"(path|channel)?gains?|channel ?powers?|beta+|lsfc?|fading",
    "power": r"(ss)?rsrp|rssi?|prx|(rx|received?)? ?powers?|(rx|received?) ?level",
}
"""The first that a name mentions is what it holds: a power gain is a gain."""
_AMPLITUDE = r"h?abs|absh|amp(l|litude)?s?|mag(nitude)?s?|modulus|sqrt"
_NOT_MW = {"amplitude": r"sqrt\w*|amp(litude)?s?", "eta": "eta+|η"}
_VALUES = {
    "gains": rf"(path|channel|largescale)?(value|{'|'.join(_QUANTITIES.values())})s?(lin|linear|db)?",
    "power_mw": r"(tx|user)?(p|powers?)",
    "serves": r"serve[sd]",
    "pilot": r"pilots?(index|id)?",
    "cluster": r"clusters?(index|id)?",
}


def keyword(cell: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", cell.casefold())


def role_of(heading: str) -> Role | None:
    """None for what may be one AP's or user's own name."""
    word = "time" if re.fullmatch(r"t[ _(\[]+[munµμ]?s[)\]]?", heading) else keyword(split_unit(heading)[0])
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(word)), None)


def is_cell(heading: str) -> bool:
    """Whether it names the APs in a cellular network's words, which give way to plainer ones."""
    return bool(_CELL.fullmatch(keyword(heading)))


def node_of(name: str) -> Role | None:
    """Whether a name such as "AP 3" or "ue_1" is an AP's or a user's."""
    return next((role for role, pattern in _NODES.items() if pattern.fullmatch(keyword(name))), None)


def rows_of(corner: str) -> Role | None:
    """What a table's rows are, by the heading over their names: "ap", "UE\\AP", "user / ap"."""
    word = keyword(split_unit(corner)[0])
    for role, first, second in ((Role.AP, _AP, _USER), (Role.USER, _USER, _AP)):
        if re.fullmatch(rf"({first}){_KEY}(({second}){_KEY})?", word):
            return role
    return None


def direction_of(heading: str) -> tuple[str, str] | None:
    """The AP and the user in a heading such as "ap1_ue2"."""
    ap, user = (re.findall(rf"(?:{words})[ _-]?\d+", heading, re.IGNORECASE) for words in (_AP, _USER))
    return (ap[0], user[0]) if len(ap) == len(user) == 1 else None


def names_values(heading: str, what: str) -> bool:
    """Whether it says that it holds just what is wanted."""
    return bool(re.fullmatch(rf"({_VALUES[what]})({POWER})?", keyword(split_unit(heading)[0])))


def names_amplitudes(heading: str) -> bool:
    """As h_abs and magnitude do, and abs_squared does not."""
    phrase = _phrase(heading)
    return bool(re.search(rf"\b({_AMPLITUDE})\b", phrase)) and not re.search(r"sq(?!rt)|pow|2$", heading.lower())


def unit_of(heading: str, what: str) -> str | None:
    """That of a heading over values, where it may follow their name with no gap, as in powerdBm."""
    joined = re.fullmatch(rf"(?:{_VALUES[what]})(?P<unit>{POWER})", keyword(heading))
    return split_unit(heading)[1] or (joined["unit"] if joined else None)


def quantity_of(headings: list[str], what: str) -> str | None:
    """What all these headings say that the values are: for gains an amplitude or one of `_QUANTITIES`.
    For anything else, one of `_NOT_MW`."""
    if what == "gains" and headings and all(map(names_amplitudes, headings)):
        return "amplitude"
    phrases = [_phrase(text) for text in headings]
    for quantity, words in (_QUANTITIES if what == "gains" else _NOT_MW).items():
        if phrases and all(re.search(rf"\b({words})(db|{POWER})?\b", phrase) for phrase in phrases):
            return quantity
    return None


def _phrase(heading: str) -> str:
    """Its words, in lower case and between spaces."""
    heading = re.sub("(?<=[a-z])dB", " dB", heading)
    return " ".join(re.findall(r"dB\w*|[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*", heading)).lower()


def chosen_roles(columns: str | Mapping[str, str] | None) -> dict[str, Role]:
    """The user's word on some headings, by keyword, from "ap=cell_id,skip=Remarks" or {"cell_id": "ap"}."""
    if isinstance(columns, str):
        parts = [part.partition("=") for part in columns.split(",")]
        if not all(equals and heading.strip() for _, equals, heading in parts):
            raise InputError(f"--columns takes ROLE=HEADING between commas, as in ap=cell,gain=rsrp; not {columns!r}")
        columns = {heading: role for role, _, heading in parts}
    chosen = {}
    for heading, role in (columns or {}).items():
        if (role := role.strip().lower()) not in _CHOOSABLE:
            raise InputError(f"--columns knows no role {role}; {suggest(role, _CHOOSABLE)}")
        chosen[keyword(heading) or heading.strip()] = _CHOOSABLE[role]
    return chosen


def check_chosen(path: Path, chosen: Mapping[str, Role], headings: list[str]) -> None:
    known = {keyword(text) for heading in headings for text in (heading, split_unit(heading)[0])}
    for word in chosen.keys() - known:
        raise InputError(f"{path} has no column {word}; {suggest(word, list(filter(None, headings))[:50])}")


def choice_for(heading: str, chosen: Mapping[str, Role]) -> Role | None:
    return chosen.get(keyword(heading)) or chosen.get(keyword(split_unit(heading)[0])) if chosen else None


def say_left_out(path: Path, parts: list[str]) -> None:
    if parts:
        warn(f"{path}: left out {', '.join(parts[:12])}{f' and {len(parts) - 12} more' * (len(parts) > 12)}")
