"""The user's `labels`, put in place of the names of variables and levels in tables, figures and their notes."""

import re
from collections.abc import Mapping

from ..arguments import printed_names

# In a note, a name stands between marks, so that no other word is taken for it. It may be told which case to begin in.
_START, _END, UPPER, LOWER, _TERM = "\x02", "\x03", "\x04", "\x05", "\x06"
_MARKED = re.compile(f"([{UPPER}{LOWER}{_TERM}]?){_START}(.*?){_END}", re.DOTALL)
# Such as "A[new] - A[old] | B[on]".
_CONTRAST = re.compile(
    r"(?P<factor>[^\[\]]+)\[(?P<later>[^\[\]]*)\] [-/] (?P=factor)\[(?P<earlier>[^\[\]]*)\](?: \| (?P<at>.+))?"
)
_SETTING = re.compile(r"(?:^|[:,] ?)([^\[\]]+)\[([^\[\]]*)\]")

Labels = Mapping[str, str] | None


def renameable(name: object) -> str:
    return f"{_START}{name}{_END}"


def renameable_term(text: object) -> str:
    """For an effect or an expression, which may hold several names."""
    return _TERM + renameable(text)


def held_at(settings: str) -> str:
    """From "B[on]:C[off]" to " (B: on; C: off)", with the names marked."""
    pairs = [f"{renameable(name)}: {renameable(level)}" for name, level in _SETTING.findall(settings)]
    return f" ({'; '.join(pairs)})" * bool(pairs)


class Names:
    def __init__(self, labels: Labels = None) -> None:
        self._labels = printed_names(labels)

    def __call__(self, name: object) -> str:
        """For one variable or level."""
        return self._labels.get(str(name), str(name))

    def __contains__(self, name: object) -> bool:
        return str(name) in self._labels

    def term(self, label: object, brackets: tuple[str, str] = (" (", ")")) -> str:
        """For an effect, a contrast or an expression: the whole, or else each variable and level in it.

        Once there are labels, a level stands in these `brackets`.
        """
        label = str(label)
        if label in self:
            return self(label)
        if found := _CONTRAST.fullmatch(label):
            factor, later, earlier = (self(found[part]) for part in ("factor", "later", "earlier"))
            return f"{factor}: {later} vs {earlier}{self.in_text(held_at(found['at'] or ''))}"
        if not self._labels:
            return label
        pattern = "|".join(map(re.escape, sorted(self._labels, key=len, reverse=True)))
        # The punctuation changes in the same pass, since a name may hold a colon or a bracket of its own.
        marks = {":": " × ", "[": brackets[0], "]": brackets[1]}
        names_and_marks = rf"(?<![\w.])(?:{pattern})(?![\w.])|:(?![^\[]*\])|[\[\]]"
        return re.sub(names_and_marks, lambda match: marks.get(match[0], self(match[0])), label)

    def in_text(self, text: str) -> str:
        """For text whose names are `renameable`."""
        return _MARKED.sub(
            lambda match: self.term(match[2]) if match[1] == _TERM else _in_case(self._marked(match[2]), match[1]), text
        )

    def _marked(self, name: str) -> str:
        """It may be an interaction."""
        parts = name.split(":")
        return " × ".join(map(self, parts)) if name not in self and any(each in self for each in parts) else self(name)


def _in_case(name: str, case: str) -> str:
    """Only an ordinary word changes, and not such names as B, SMS or pH."""
    if not case or not re.match(r"[^\W\d_]{2}", name) or not name.split()[0][1:].islower():
        return name
    return (name[0].upper() if case == UPPER else name[0].lower()) + name[1:]
