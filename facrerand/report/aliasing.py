"""What a design gives up, in tables and words: effects that share an estimate, and effects that blocks hide."""

from collections import Counter
from fractions import Fraction
from itertools import combinations

import pandas as pd

from ..allotment.plan import Plan
from ..errors import listing
from ..tables.summary import Table
from ..treatments.cells import Effect, label
from ..treatments.foldover import fold_over
from ..treatments.irregular import partial_aliases

_MOST_SHOWN = 4


def alias_table(plan: Plan, most: int | None = None) -> pd.DataFrame:
    """`most` shortens the lists of partial aliases, which run to hundreds."""
    if plan.regular:
        effects = [(), *plan.aliases.distinct(plan.effects)] if plan.generators else list(plan.effects)
        chains = [" = ".join(plan.aliases.of(effect)) for effect in effects]
    elif any(len(factor.levels) > 2 for factor in plan.cells.factors):
        effects, chains = list(plan.effects), [""] * len(plan.effects)
    else:
        effects = list(plan.effects)
        by_effect = [_as_terms(row) for _, row in partial_aliases(plan.cells, effects, plan.shares).iterrows()]
        chains = [listing(terms, most or len(terms)) for terms in by_effect]
    return pd.DataFrame({"aliases": chains}, index=pd.Index(map(label, effects), name="effect"))


def _as_terms(shares: pd.Series) -> list[str]:
    """Such as '-1/3 B:C': the estimate includes that share of an effect which the formula leaves out."""
    terms = []
    for name, share in shares[shares != 0].items():
        fraction = Fraction(share).limit_denominator(10**6)
        terms.append(f"{'+' * (share > 0)}{fraction if fraction.denominator < 100 else f'{share:.3g}'} {name}")
    return terms


def _short_chains(plan: Plan) -> pd.DataFrame:
    """The formula's effects, then any other two-factor interactions that are aliased with each other."""
    aliases, chains = plan.aliases, {}
    for effect in [(), *aliases.distinct([*plan.effects, *combinations(plan.cells.names, 2)])]:
        chain = aliases.of(effect)
        pairs = sum(name.count(":") < 2 for name in chain)
        if pairs or not effect or effect in plan.effects:
            shown = chain[: max(pairs, _MOST_SHOWN)]
            chains[label(effect)] = " = ".join(shown + ["..."] * (len(shown) < len(chain)))
    return pd.Series(chains, dtype=object).rename_axis("effect").to_frame("aliases")


def summary_tables(plan: Plan) -> list[Table]:
    if plan.regular:
        return [Table("Aliases", _short_chains(plan))] if plan.generators else []
    table = alias_table(plan, _MOST_SHOWN)
    if table["aliases"].eq("").all():
        return []
    return [Table("Partial aliases: each estimate includes these shares of omitted interactions", table)]


def confounding_facts(plan: Plan) -> list[tuple[str, str]]:
    lost: list[Effect] = []
    partly: dict[Fraction, list[Effect]] = {}
    if plan.blocking:
        confounding = plan.blocking.confounding
        count = len(confounding.words)
        times = Counter(confounding.words)
        first = [confounding.words.index(words) for words in times]
        for effect in plan.aliases.distinct([each for replicate in first for each in confounding.lost(replicate)]):
            left = confounding.information(effect)
            (partly.setdefault(left, []) if left else lost).append(effect)
    elif plan.is_folded and plan.regular:
        between = fold_over(plan.drawn_apart[0].design.cells.corners, plan.folded_factors).between_halves
        lost += [between] if between else []
    lines = [f"{_with_aliases(plan, lost)}: lost to blocks"] if lost else []
    lines += [
        f"{_with_aliases(plan, effects)}: {'each ' * (len(effects) > 1)}lost in {(1 - left) * count} of {count} "
        f"replicates, which leaves {left} of the information"
        for left, effects in sorted(partly.items())
    ]
    return [("" if number else "Confounded", line) for number, line in enumerate(lines)]


def _with_aliases(plan: Plan, effects: list[Effect]) -> str:
    """Short aliases, and those in the formula, are always named: they are the loss that matters."""
    texts = []
    for effect in effects:
        key = plan.aliases.column(effect)[0]
        declared = [label(each) for each in plan.effects if plan.aliases.column(each)[0] == key]
        names = dict.fromkeys([label(effect), *declared, *(each.lstrip("-") for each in plan.aliases.of(effect))])
        ordered = sorted(names, key=lambda name: (name not in declared, name.count(":")))
        shown = [name for place, name in enumerate(ordered) if place < _MOST_SHOWN or name.count(":") < 2]
        texts.append(" = ".join(shown) + " = ..." * (len(shown) < len(ordered)))
    return listing(texts, 31)
