"""What the reader tells the user about rows: which it left out, and which it kept in spite of a doubt."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ..errors import listing, warn


@dataclass
class Notices:
    """Rows go by their numbers in the file, from 1. `skipped` are those that the user left out."""

    name: str
    skipped: list[int]
    left_out: list[int] = field(default_factory=list)

    def leave_out(self, numbers: Iterable[int], what: str | None) -> None:
        """`what` is None for a title or a comment above the header, which can be neither a unit nor the header."""
        numbers = list(numbers)
        if numbers and what:
            warn(
                f"Left out {_rows(numbers)} of {self.name}, as {what}. If that is right, confirm it by reading the "
                f"file with {self.skipping(numbers)}. If not, use {self._without_guessing()}."
            )
        self.left_out += numbers

    def doubt(self, numbers: Iterable[int], what: str) -> None:
        first, *others = numbers
        more = f", and so may {_rows(others)}" if others else ""
        warn(
            f"Row {first} of {self.name} may be {what}{more}, but every row was kept. If it does not belong, read the "
            f"file with {self.skipping([first, *others])}. If it does, use {self._without_guessing()}."
        )

    def doubt_header(self, held: str, number: int) -> None:
        names = _call(["names=[...]"], ["--names"], [*self.skipped, *self.left_out])
        warn(
            f"{self.name} may have no header: row {number} holds {held}, like the rows under it, but was taken for "
            f"the columns' names. If it is a unit, read the file with {names}. If it is the header, use "
            f"{self._without_guessing()}."
        )

    def skipping(self, numbers: Iterable[int]) -> str:
        return _call([], [], [*self.skipped, *self.left_out, *numbers])

    def _without_guessing(self) -> str:
        return _call(["guess=False"], ["--no-guess"], [*self.skipped, *self.left_out])


def _rows(numbers: list[int]) -> str:
    return f"row{'s' * (len(numbers) > 1)} {listing(numbers)}"


def _call(arguments: list[str], flags: list[str], skipped: list[int]) -> str:
    """The call and the flags to paste. As in pandas, `skiprows` counts from 0."""
    places = sorted({number - 1 for number in skipped})
    if places and places == list(range(len(places))):
        arguments, flags = [*arguments, f"skiprows={len(places)}"], [*flags, f"--skiprows {len(places)}"]
    elif places:
        listed = ",".join(map(str, places)) + "," * (len(places) == 1)
        arguments, flags = [*arguments, f"skiprows={places}"], [*flags, f"--skiprows {listed}"]
    return f"read_table(path, {', '.join(arguments)}) ({' '.join(flags)})"
