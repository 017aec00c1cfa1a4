"""A table for LaTeX that needs only booktabs, and fits the width of an article."""

import math
import re
import unicodedata
from collections.abc import Sequence

_SIGNS = {
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--", "—": "---"},
    **{"±": r"$\pm$", "×": r"$\times$", "≥": r"$\geq$", "≤": r"$\leq$", "≠": r"$\neq$", "≈": r"$\approx$"},
    **{"→": r"$\to$", "∞": r"$\infty$", "·": r"$\cdot$", "µ": r"$\mu$", "√": r"$\surd$", "−": "$-$"},
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"${character}$" for character in "<>|"},
}
_GREEK_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_ROOMY, _FULL = 8, 10
"""Columns of numbers that fit in the larger type, and in the smaller."""
_NARROW = 12
"""Characters that fit in the column of names."""
_RUN = re.compile(r"[^-+_/]{1,11}[-+_/]?|.")
"""A longer word may break after each of these."""


def escaped(text: str) -> str:
    return "".join(map(_character, text))


def latex_table(caption: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The first column holds names, which wrap. Too many columns are divided into two blocks, one below the other."""
    width = len(headings) if len(headings) <= _FULL else math.ceil(len(headings) / 2)
    blocks = (
        _block(headings[start : start + width], [[name, *cells[start : start + width]] for name, *cells in rows])
        for start in range(0, len(headings), width)
    )
    size = r"\scriptsize" if width <= _ROOMY else r"\tiny"
    opening = rf"\begin{{table*}}\centering\caption{{{escaped(caption)}}}{size}\setlength{{\tabcolsep}}{{1pt}}"
    return opening + "\n" + "\\par\\medskip\n".join(blocks) + "\\end{table*}\n"


def _block(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    head = [rf"\shortstack[r]{{{escaped(heading).replace(' ', chr(92) * 2)}}}" for heading in headings]
    lines = [" & ".join([_breakable(name), *map(escaped, cells)]) + r" \tabularnewline" for name, *cells in rows]
    columns = rf"@{{\extracolsep{{\fill}}}}p{{0.15\linewidth}}{'r' * len(headings)}@{{}}"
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
    return escaped(plain[0]) if plain[0].isascii() and plain[0].isalnum() else f"U+{ord(character):04X}"
