"""Tables of text in Markdown and in LaTeX, in which a user's names stay text."""

import re
import unicodedata
from collections.abc import Callable

import pandas as pd

from satprecode._utils.data import shipped_table

_LETTERS = shipped_table("io/tables/latex.toml")
_IN_MATHEMATICS = _LETTERS["mathematics"]
_ACCENTS = _LETTERS["accents"]
_LATEX = _LETTERS["text"] | {letter: f"$\\{name}$" for letter, name in _IN_MATHEMATICS.items()}


def _in_latex(letter: str) -> str | None:
    """None for a letter that pdflatex cannot set without a package."""
    if letter in _LATEX or letter.isascii():
        return _LATEX.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base in _IN_MATHEMATICS and marks == ["\u0301"]:
        return rf"$\acute{{\{_IN_MATHEMATICS[base]}}}$"
    if len(marks) == 1 and marks[0] in _ACCENTS and (plain := _LATEX.get(base, base)).isalpha():
        return f"\\{_ACCENTS[marks[0]]}{{{plain}}}" if plain.isascii() else None
    return None


def printable(text: str) -> str:
    """The text with a code, such as <U+4E2D>, for each letter that LaTeX or a figure would lack."""
    letters = unicodedata.normalize("NFC", text)
    return "".join(one if _in_latex(one) else f"<U+{ord(one):04X}>" for one in letters)


def unprintable_note(name: str) -> str | None:
    """What is wrong with a name that a LaTeX table and a figure could not show, if anything."""
    if printable(name) == unicodedata.normalize("NFC", name):
        return None
    return (
        f"the name {name} would be {printable(name)} in the LaTeX table and the figure; "
        "give one in Latin or Greek letters"
    )


def _rows(table: pd.DataFrame, escape: Callable[[str], str]) -> list[list[str]]:
    rows = [list(table.columns), *table.to_numpy().tolist()]
    return [[escape(" ".join(str(cell).split())) for cell in row] for row in rows]


def markdown(table: pd.DataFrame) -> str:
    """The table in Markdown, with a backslash before each character that could be read as markup.

    An underscore between two letters or digits is not markup, so ``ms_wsr`` stays as it is.
    """
    special = r"[\\`*\[\]<>|&~$!@:{}]|(?<![^\W_])_|_(?![^\W_])"
    header, *rows = _rows(table, lambda text: re.sub(special, r"\\\g<0>", text))
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def _escaped(text: str) -> str:
    return "".join(_in_latex(letter) or "" for letter in printable(text))


def latex(table: pd.DataFrame) -> str:
    """A ``tabular`` that needs no package."""
    header, *rows = (" & ".join(row) + r" \\" for row in _rows(table, _escaped))
    columns = "l" + "r" * (table.shape[1] - 1)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
