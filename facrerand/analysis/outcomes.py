"""What `Analysis.fit` returns for several outcomes."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from ..errors import quoted
from ..inference.default_test import adjusted_together
from ..report.methods import methods_paragraph
from ..report.several_outcomes import across_outcomes
from ..tables.summary import Summary
from .results import Results, findings_of

_PUBLIC = {name for name in vars(Results) if not name.startswith("_")}


class Outcomes(Mapping[str, Results]):
    """A mapping from each outcome to its `Results`. All were tested on the same draws."""

    def __init__(self, results: dict[str, Results]) -> None:
        self._results = results

    def __getitem__(self, outcome: str) -> Results:
        if outcome not in self._results:
            raise KeyError(f"{outcome!r} is not an outcome here. Choose from {quoted(self._results, 20)}.")
        return self._results[outcome]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def tidy(self, scale: str | None = None) -> pd.DataFrame:
        """Every outcome's table of effects. Here `p_adjusted` allows for all the outcomes and all the effects."""
        by_name = {name: findings_of(each, scale) for name, each in self.items()}
        table = pd.concat({name: each.effects for name, each in by_name.items()}, names=["outcome"])
        stacked = adjusted_together([test for each in by_name.values() for test in each.tested.tests])
        by_outcome = np.split(stacked, np.cumsum([len(each.effects) for each in by_name.values()])[:-1])
        adjusted = [each.tested.in_order(own) for each, own in zip(by_name.values(), by_outcome)]
        return table.assign(p_adjusted=np.concatenate(adjusted))

    def summary(self, scale: str | None = None) -> Summary:
        """That table, with the design and the test."""
        return across_outcomes([findings_of(each, scale) for each in self.values()], self.tidy(scale))

    def methods_text(self, scale: str | None = None, *, labels: Mapping[str, str] | None = None) -> str:
        """A paragraph for a paper that covers all the outcomes."""
        return methods_paragraph([findings_of(each, scale) for each in self.values()], labels)

    @property
    def seed(self) -> int:
        """The seed that redoes the draws."""
        return next(iter(self._results.values())).seed

    def __getattr__(self, name: str) -> NoReturn:
        advice = f" Choose an outcome first, as in results[{next(iter(self))!r}].{name}." if name in _PUBLIC else ""
        raise AttributeError(f"Results for several outcomes have no {name!r}.{advice}")

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        return f"<Results for {', '.join(self)}: see .summary() or .tidy(), or index by outcome>"


if TYPE_CHECKING:

    class AnyResults(Results, Mapping[str, Results]):
        """What editors are told that `fit` returns, since only the formula says which of the two it is."""

else:
    AnyResults = Results
