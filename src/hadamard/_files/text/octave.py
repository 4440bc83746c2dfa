"""Octave's text format, in which comments describe each variable."""

import re

from hadamard._files.source import choose_variable

_VARIABLE = re.compile(
    r"^# name: (\S+)\s*\n# type: (.*?)\s*\n(?:# rows: (\d+)\s*\n# columns: (\d+))?", re.MULTILINE
)
_PLAIN = "matrix", "float matrix"


def chosen_variable(text: str, wanted: str | None, notes: list[str]) -> str:
    """Any other text is returned as it is. Line numbers are kept."""
    found = list(_VARIABLE.finditer(text)) if "# type: " in text[:1000] else []
    if not found:
        return text
    matrices = {match[1]: match for match in found if match[2] in _PLAIN and match[3]}
    if not matrices:
        raise ValueError(f"it holds Octave's {found[0][2]!r} and no plain matrix; write it with save -v7")
    name = choose_variable({name: (int(match[3]), int(match[4])) for name, match in matrices.items()}, wanted)
    start = matrices[name].end()
    end = min((match.start() for match in found if match.start() > start), default=len(text))
    notes.append(f"took the variable {name}")
    return "\n" * text.count("\n", 0, start) + text[start:end]
