"""Regular fractions: generators in, cells out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..columns.factors import Factor
from ..errors import FacrerandError, quoted, suggestion
from .cells import Cells

# Resolutions, as they are written.
ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII", "XIII")

_GENERATOR = re.compile(r"([^=]+)=\s*([-+\u2212]?)([^=]+)")


@dataclass(frozen=True)
class Generator:
    factor: str
    sign: int
    word: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.factor} = {'-' * (self.sign < 0)}{':'.join(self.word)}"


def parse_generators(given: object, names: Sequence[str]) -> tuple[Generator, ...]:
    if given is None:
        return ()
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise FacrerandError(f"generators must be text such as 'E = A:B:C:D', or a list of such; got {given!r}.")
    generators: list[Generator] = []
    for text in filter(str.strip, re.split(r"[;,\n]", ";".join(texts))):
        match = _GENERATOR.fullmatch(text.strip())
        if not match:
            raise FacrerandError(f"Cannot read the generator {text.strip()!r}. Write it as 'E = A:B:C:D'.")
        known = [*names, *(generator.factor for generator in generators)]
        word = [name.strip(" `") for name in re.split("[:*]", match[3])]
        if len(word) == 1 and word[0] not in known and set(word[0]) <= set(known):
            word = list(word[0])  # The textbooks' E = ABCD.
        for name in word:
            if name not in known:
                raise FacrerandError(
                    f"The generator {text.strip()!r} uses {name!r}, which is not a factor. {suggestion(name, known)}"
                )
        generators.append(Generator(match[1].strip(" `"), 1 if match[2] in ("", "+") else -1, tuple(word)))
    return tuple(generators)


def build_cells(factors: Sequence[Factor], generators: Sequence[Generator]) -> Cells:
    generated = [generator.factor for generator in generators]
    base = Cells.full([factor for factor in factors if factor.name not in generated])
    if not generators:
        return base
    involved = {name for generator in generators for name in (generator.factor, *generator.word)}
    wide = [factor.name for factor in factors if factor.name in involved and len(factor.levels) > 2]
    if wide:
        raise FacrerandError(f"Generators need two-level factors, and {quoted(wide)} has more. Leave it out of them.")
    codes = dict(zip(base.names, base.codes.T))
    for generator in generators:
        if generator.factor in codes:
            raise FacrerandError(f"{generator.factor!r} has two generators. Keep one.")
        if not set(generator.word) <= set(codes):
            raise FacrerandError(
                f"The generator '{generator}' uses a factor that is not defined before it. "
                "Write each generator in terms of the factors that have none."
            )
        signs = generator.sign * np.prod([2 * codes[name] - 1 for name in generator.word], axis=0)
        twins = [name for name in codes if name in involved and abs(signs @ (2 * codes[name] - 1)) == len(base)]
        if twins or abs(signs.sum()) == len(base):
            raise FacrerandError(
                f"The generator '{generator}' makes {generator.factor!r} the same column as "
                f"{quoted(twins) or 'the intercept'}. Give each generated factor its own interaction."
            )
        codes[generator.factor] = (signs + 1) // 2
    return Cells(tuple(factors), np.unique(np.column_stack([codes[factor.name] for factor in factors]), axis=0))
