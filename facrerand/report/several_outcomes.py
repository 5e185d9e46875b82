"""The summary of several outcomes that were tested on the same draws."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..tables.summary import Summary, Table
from .cautions import small_cell_caveat
from .comparisons import comparison_note
from .findings import Findings
from .studies import study_facts, study_notes
from .summary import effects_as_text, reading_notes, title_of
from .which_test import test_facts


def across_outcomes(outcomes: Sequence[Findings], table: pd.DataFrame) -> Summary:
    """`table` stacks the outcomes' effects, with p-values adjusted across them all."""
    by_name, study = {each.model.outcome.name: each for each in outcomes}, outcomes[0].model.study
    tables = [
        Table(
            f"Effects on {name} ({each.model.n_outcomes:,} outcomes)",
            effects_as_text(table.loc[name], each.settings.alpha),
        )
        for name, each in by_name.items()
    ]
    facts = study_facts(outcomes[0].model)
    for heading in ("Test", "Null", "Draws"):
        texts = {name: [text for key, text in test_facts(each) if key == heading] for name, each in by_name.items()}
        facts += [("" if number else heading, text) for number, text in enumerate(_for_each_model(texts))]
    notes = _for_each_model(
        {
            name: [*comparison_note(each.model, each.scale), *reading_notes(each), *each.model.outcome.notes]
            for name, each in by_name.items()
        }
    )
    notes += [f"The adjusted p allows for all {len(table)} tests, across outcomes.", *study_notes(study)]
    notes += [f"Warning: {text}" for text in _for_each_model({name: _cautions(each) for name, each in by_name.items()})]
    return Summary(title_of(outcomes[0]), facts, tables, notes, facts_last=True, frame=table)


def _cautions(findings: Findings) -> list[str]:
    return findings.cautions + small_cell_caveat(findings.model, findings.tested)


def _for_each_model(texts: Mapping[str, list[str]]) -> list[str]:
    """Each text once, with the names of its models unless it holds for all."""
    owners: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            owners.setdefault(text, []).append(str(name))
    return [text if len(names) == len(texts) else f"{', '.join(names)}: {text}" for text, names in owners.items()]
