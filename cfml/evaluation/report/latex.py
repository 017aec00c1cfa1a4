"""A table for LaTeX that needs only booktabs, and fits a column of a two-column paper."""

import re
import unicodedata
from collections.abc import Sequence

_SIGNS = {
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--", "—": "---"},
    **{"±": r"$\pm$", "×": r"$\times$", "≥": r"$\geq$", "≤": r"$\leq$", "≠": r"$\neq$", "≈": r"$\approx$"},
    **{"→": r"$\to$", "∞": r"$\infty$", "·": r"$\cdot$", "µ": r"$\mu$", "√": r"$\surd$", "−": "$-$"},
    **{"†": r"$^\dagger$"},
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"${character}$" for character in "<>|"},
}
NO_GLYPH = r"\allowbreak{}U+"
_GREEK_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_COLUMN, _NAMES, _LETTER, _GAP = 229, 56, 4.25, 4
"""In points: the article class's column, which is narrower than IEEE's; the least for the names; a letter; a gap."""
_NARROW = 12
"""Characters that fit in the column of names."""
_RUN = re.compile(r"[^-+_/]{1,11}[-+_/]?|.")
"""A longer word may break after each of these."""


def escaped(text: str) -> str:
    typeset = re.sub(r'"([^"]*)"', r"``\1''", re.sub(r"(?<![\w-])-(?=\d)", "−", text))
    return "".join(map(_character, typeset))


def latex_table(caption: str, label: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The first column holds names, which wrap. Too many columns are divided into blocks, one below another."""
    groups, widths = blocks_of(headings, rows)
    names = min(1 - sum(widths[each] for each in group) / _COLUMN for group in groups)
    blocks = (
        _block(
            [headings[each] for each in group],
            [[name, *(cells[each] for each in group)] for name, *cells in rows],
            names,
        )
        for group in groups
    )
    opening = rf"\begin{{table}}\centering\caption{{{escaped(caption)}}}\label{{{as_label(label)}}}"
    size = r"\footnotesize\setlength{\tabcolsep}{2pt}"
    return f"{opening}\n{size}\n" + "\\par\\medskip\n".join(blocks) + "\n\\end{table}\n"


def blocks_of(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> tuple[list[list[int]], list[float]]:
    """The places of the columns in each block, and each column's width."""
    widths = [
        _GAP + max(map(_width, (*heading.split(), *(row[place] for row in rows))))
        for place, heading in enumerate(headings, 1)
    ]
    groups: list[list[int]] = [[]]
    for place, width in enumerate(widths):
        if groups[-1] and width + sum(widths[each] for each in groups[-1]) > _COLUMN - _NAMES:
            groups.append([])
        groups[-1].append(place)
    return groups, widths


def _width(text: str) -> float:
    wide, narrow = len(re.findall("[%±mwA-Z]", text)), len(re.findall("[.,il]", text))
    return _LETTER * (len(text) + 0.7 * wide - 0.4 * narrow)


def as_label(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9:.]+", "-", text)


def _block(headings: Sequence[str], rows: Sequence[Sequence[str]], names: float) -> str:
    """`names` is the part of the width that they take."""
    head = [rf"\shortstack[r]{{{escaped(heading).replace(' ', chr(92) * 2)}}}" for heading in headings]
    lines = [" & ".join([_breakable(name), *map(escaped, cells)]) + r" \tabularnewline" for name, *cells in rows]
    columns = rf"@{{\extracolsep{{\fill}}}}p{{{names - 0.01:.2f}\linewidth}}{'r' * len(headings)}@{{}}"
    opening = rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}\toprule"
    return "\n".join([opening, " & ".join(["entry", *head]) + r" \\ \midrule", *lines, r"\bottomrule\end{tabular*}"])


def _breakable(name: str) -> str:
    words = ([word] if len(word) <= _NARROW else _RUN.findall(word) for word in name.split(" "))
    return r"\raggedright{}" + " ".join(r"\allowbreak{}".join(map(escaped, runs)) for runs in words)


def _character(character: str) -> str:
    """What pdfLaTeX has no glyph for stands as its code point."""
    if character in _SIGNS or (character.isascii() and character.isprintable()):
        return _SIGNS.get(character, character)
    letter = unicodedata.name(character, "?").replace("LAMDA", "LAMBDA").split()[-1]
    if "α" <= character <= "ω" and letter != "OMICRON":
        return f"$\\{letter.lower()}$"
    if "Α" <= character <= "Ω" and letter.title() in _GREEK_CAPITALS:
        return f"$\\{letter.title()}$"
    plain = unicodedata.normalize("NFKD", character)
    if character in "ßæÆøØ" or ("À" <= character <= "ÿ" and len(plain) > 1):
        return character
    return escaped(plain[0]) if plain[0].isascii() and plain[0].isalnum() else f"{NO_GLYPH}{ord(character):04X}"
