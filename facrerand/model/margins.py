"""Warn where R would fit another model to the same formula. It does so only when a term's margin is missing."""

from collections.abc import Mapping, Sequence

from ..errors import listing
from ..formulas.evaluate import Piece
from .curves import Curves
from .study import Study
from .terms import Part, Term


def margin_cautions(
    study: Study, terms: Sequence[Term], parts: Sequence[Part], pieces: Mapping[str, Piece], curves: Curves
) -> list[str]:
    written = {frozenset(), *(frozenset(term.members) for term in terms)}
    covered = set(written)
    for part in parts:
        sets = {part.members}
        for name in part.by_level:
            sets |= {members - {name} for members in sets}
        covered |= sets
    covered |= _with_lines_for_polynomials(covered, curves)
    found: dict[str, list[str]] = {}
    for term in terms:
        caution = _coded_apart(term, covered, curves) or _caution(study, term, written, covered, pieces)
        if caution:
            found.setdefault(caution, []).append(term.label)
    return [f"{listing(labels)}: {caution}" for caution, labels in found.items()]


def _with_lines_for_polynomials(covered: set[frozenset[str]], curves: Curves) -> set[frozenset[str]]:
    """poly(x, 2) holds the line in x, so it is also the margin of a term with plain x."""
    firsts = {code: own[0] for code, own in curves.by_piece.items()}
    lines = {curve.name: code for code, curve in firsts.items() if curve.label == curve.name}
    swaps = {code: lines.get(curve.name, code) for code, curve in firsts.items() if code.startswith("poly(")}
    return {frozenset(swaps.get(code, code) for code in members) for members in covered}


def _coded_apart(term: Term, covered: set[frozenset[str]], curves: Curves) -> str | None:
    for code in sorted(term.curves):
        curve = curves.by_piece[code][0]
        coding = curves.codings[curve.name]
        if frozenset(term.members) - {code} not in covered and coding.low + coding.high:
            return (
                f"{curve.name} is measured from its centre and the formula lacks the term without it, so R would fit "
                "another model. Write * in place of : for all the margins."
            )
    return None


def _caution(
    study: Study, term: Term, written: set[frozenset[str]], covered: set[frozenset[str]], pieces: Mapping[str, Piece]
) -> str | None:
    members = frozenset(term.members)
    numbers = [name for name in term.factors if name not in term.curves and _is_number_in_r(study, name)]
    if not term.covariates and not term.curves and not term.outer:
        signs = [name for name in numbers if sum(study.cells.factor(name).levels) == 0]
        lacking = [name for name in term.factors if members - {name} not in covered and name not in signs]
        if not lacking:
            return None
        outer, inner = lacking[0], ":".join(name for name in term.factors if name != lacking[0])
        return (
            f"fitted as the interaction contrast alone, where R would fit another model because the formula lacks "
            f"{inner}. Write {outer}/{inner} for the effect of {inner} at each level of {outer}, or "
            f"{'*'.join(term.factors)} for all the margins. R fits this model when the factors are coded -1 and 1."
        )
    slopes = {code for code in term.covariates if not pieces[code].levels}
    if term.factors and slopes and members - slopes not in covered:
        return (
            f"the covariate is centred and the formula lacks {study.formula.spelling.restore(':'.join(term.factors))}, "
            "so the lines meet at the covariate's mean, where R's would meet at zero. Write * in place of : to let "
            "them differ."
        )
    as_products = [name for name in numbers if members - {name} not in written and name not in term.outer]
    if as_products:
        return (
            f"each level of {listing(as_products)} gets its own slope, as in R for a factor. R would take a number "
            f"column as it stands and fit one product. Write * in place of :, or factor({as_products[0]}), to confirm."
        )
    nested_numbers = [name for name in numbers if name in term.outer and members - {name} not in written]
    if nested_numbers:
        return (
            f"fitted within each level of {listing(nested_numbers)}, as in R for a factor. R would take a number "
            f"column as it stands and fit one product. Write factor({nested_numbers[0]}) to confirm."
        )
    return None


def _is_number_in_r(study: Study, name: str) -> bool:
    """Whether R would multiply by this two-level factor's values."""
    levels = study.cells.factor(name).levels
    numeric = all(isinstance(level, int | float) and not isinstance(level, bool) for level in levels)
    return numeric and len(levels) == 2 and name not in study.formula.spelling.marked_as_categories
