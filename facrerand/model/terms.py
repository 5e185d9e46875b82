"""Which sets of columns a formula calls for, so that the fitted values are R's.

In R a term brings along any margin that the formula lacks: `A + A:x` has a slope for each level of A, and
`A/B` has B's effect within each level of A. A term is therefore split into *parts*, one for each set of its
variables that no earlier term covers. Two parts that differ by one categorical variable then merge into one,
which has a copy of its columns for each level of that variable.

There is one exception. A plain interaction of factors, `A:B`, is the interaction contrast and brings nothing
along, because that is what screening with ±1 columns needs. `margins` warns where R would differ.
"""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from .. import limits
from ..treatments.cells import label
from .curves import Curves, written_as
from .study import Study


@dataclass(frozen=True)
class Term:
    """Factors go by name, and covariates by their code in the formula. `outer` are those that it is nested in.

    Those of `factors` that are `curves` are functions of a randomized number. They go by their code too.
    """

    label: str
    factors: tuple[str, ...]
    covariates: tuple[str, ...]
    outer: frozenset[str]
    curves: frozenset[str] = frozenset()

    @property
    def members(self) -> tuple[str, ...]:
        return self.factors + self.covariates


@dataclass(frozen=True)
class Part:
    """Some of a term's members. The columns are repeated for each level of those in `by_level`."""

    term: Term
    members: frozenset[str]
    by_level: frozenset[str] = frozenset()

    @property
    def factors(self) -> list[str]:
        return [name for name in self.term.factors if name in self.members]

    @property
    def covariates(self) -> list[str]:
        return [code for code in self.term.covariates if code in self.members]

    @property
    def is_effect(self) -> bool:
        """Whether the columns compare levels of randomized factors, and nothing else."""
        return self.members - self.by_level <= set(self.term.factors)


def terms_of(study: Study, curves: Curves) -> list[Term]:
    formula, spelling = study.formula, study.formula.spelling
    member, labels, randomized = {}, {}, set()
    for piece in formula.pieces:
        factor = next((name for name in spelling.variables_in(piece) if name in study.cells.names), None)
        if factor is None:
            member[piece], labels[piece] = piece, spelling.restore(piece)
        elif piece in curves.by_piece:
            member[piece], labels[piece] = piece, written_as(formula, piece, factor)
        else:
            member[piece], labels[factor] = factor, factor
        if factor is not None:
            randomized.add(piece)
    terms: dict[frozenset[str], Term] = {}
    for pieces in formula.terms:
        factors = tuple(dict.fromkeys(member[piece] for piece in pieces if piece in randomized))
        covariates = tuple(piece for piece in pieces if piece not in randomized)
        outer = frozenset(member[piece] for piece in formula.nesting.get(frozenset(pieces), ()))
        name = label(tuple(labels[each] for each in factors + covariates))
        term = Term(name, factors, covariates, outer, frozenset(pieces).intersection(curves.by_piece))
        terms.setdefault(frozenset(term.members), term)
    return list(terms.values())


def parts_of(terms: list[Term], categorical: Collection[str], *, slopes_by_level: bool = True) -> list[Part]:
    """`categorical` are the covariates that have levels.

    Without `slopes_by_level`, only nested factors are repeated by level. The fit is the same, and each
    coefficient of a factor and a covariate is then a difference between levels.
    """
    covered: set[frozenset[str]] = {frozenset()}
    parts: list[Part] = []
    for term in terms:
        with_levels = [name for name in term.members if name in {*term.factors, *categorical} - term.curves]
        own = [Part(term, members) for members in _subsets(term, with_levels) if members not in covered]
        covered.update(part.members for part in own)
        for name in _repeated_over(term, with_levels):
            if slopes_by_level or (name in term.outer and name in term.factors and set(term.factors) - term.outer):
                own = _merged(own, name)
        parts += own
    return parts


def _subsets(term: Term, with_levels: list[str]) -> Iterator[frozenset[str]]:
    """The term's members less any of those that have levels, smallest set first."""
    droppable = with_levels[::-1] if term.covariates or term.curves or term.outer else []
    limits.require_at_most(2 ** len(droppable), limits.FORMULA_TERMS, "margins of one term", "Use smaller terms.")
    for count in range(len(droppable), -1, -1):
        for dropped in itertools.combinations(droppable, count):
            yield frozenset(term.members).difference(dropped)


def _repeated_over(term: Term, with_levels: list[str]) -> list[str]:
    """Covariates come first, so that a lone `A:group` gives A's effect in each group and not the reverse."""
    if term.outer and len(with_levels) == len(term.members):
        with_levels = [name for name in with_levels if name in term.outer]
    return sorted(with_levels, key=lambda name: name in term.factors)


def _merged(parts: list[Part], name: str) -> list[Part]:
    present = set(parts)
    smaller = {part: replace(part, members=part.members - {name}) for part in parts if name in part.members}
    merging = {part: other for part, other in smaller.items() if other in present}
    absorbed = set(merging.values())
    return [
        replace(part, by_level=part.by_level | {name}) if part in merging else part
        for part in parts
        if part not in absorbed
    ]
