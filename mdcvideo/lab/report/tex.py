"""Text and tables in LaTeX."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

_WORDS = {
    **{"\\": "backslash", "^": "asciicircum", "~": "asciitilde", "<": "less", ">": "greater", "|": "bar"},
    **{"`": "asciigrave", "'": "quotesingle"},
}


def escaped(text: str) -> str:
    """Text that LaTeX sets as it is."""

    def replacement(match: re.Match[str]) -> str:
        if (character := match[0]) in _WORDS:
            return f"\\text{_WORDS[character]}{{}}"
        # In braces, these form no ligature, and are no argument of the row end before them.
        return f"{{{character}}}" if character in "-[*" else f"\\{character}"

    return re.sub(r"[\\^~<>|`'#$%&_{}[*]|-(?=-)", replacement, text)


def tabular(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A booktabs table of cells that are LaTeX already. The first column is text, and the others numbers."""
    first, *body = (" & ".join(cells) + r" \\" for cells in (head, *rows))
    begin = rf"\begin{{tabular}}{{l{'r' * (len(head) - 1)}}}"
    return "\n".join([begin, r"\toprule", first, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])
