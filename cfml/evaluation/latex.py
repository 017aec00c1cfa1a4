"""A table for LaTeX that needs only booktabs, and fits the width of an article."""

import unicodedata
from collections.abc import Sequence

_SIGNS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--", "—": "---"},
    **{character: f"${character}$" for character in "<>|*[]"},
    **{
        character: f"$\\{name}$"
        for character, name in zip(
            "±×≥≤≠≈→←∞·µ∑√", ["pm", "times", "geq", "leq", "neq", "approx", "to", "gets", "infty", "cdot", "mu", "sum", "surd"], strict=True
        )
    },
    "−": "$-$",
}
_GREEK_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_LONGEST_RUN = 8
"""A name may break after so many characters."""


def escaped(text: str) -> str:
    return "".join(map(_character, text))


def latex_table(caption: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The first column holds names, which wrap."""
    head = [rf"\shortstack[r]{{{escaped(heading).replace(' ', chr(92) * 2)}}}" for heading in headings]
    lines = [" & ".join([_breakable(name), *map(escaped, cells)]) + r" \tabularnewline" for name, *cells in rows]
    columns = rf"@{{\extracolsep{{\fill}}}}p{{0.17\linewidth}}{'r' * len(headings)}@{{}}"
    return "\n".join([
        rf"\begin{{table*}}\centering\caption{{{escaped(caption)}}}\scriptsize\setlength{{\tabcolsep}}{{1pt}}",
        rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}\toprule",
        " & ".join(["entry", *head]) + r" \\ \midrule",
        *lines,
        "\\bottomrule\\end{tabular*}\\end{table*}\n",
    ])  # fmt: skip


def _breakable(name: str) -> str:
    runs = (escaped(name[start : start + _LONGEST_RUN]) for start in range(0, len(name), _LONGEST_RUN))
    return r"\raggedright{}" + r"\allowbreak{}".join(runs)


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
