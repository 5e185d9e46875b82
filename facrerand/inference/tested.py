"""One table's tests. There is one test, unless the table's rows lie in several strata of a split plot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .default_test import Test, adjusted_together
from .pvalues import Counter, holm


@dataclass(frozen=True, eq=False)
class Tested:
    """`rows[k]` are the table's rows that `tests[k]` holds."""

    tests: Sequence[Test]
    rows: Sequence[np.ndarray]

    def in_order(self, stacked: np.ndarray) -> np.ndarray:
        """From the tests' values, one test after another, to the table's order."""
        return stacked[np.argsort(np.concatenate(self.rows))]

    def each(self, value: Callable[[Test], np.ndarray]) -> np.ndarray:
        return self.in_order(np.concatenate([value(test) for test in self.tests]))

    def p_of(self, rows: Sequence[int]) -> float:
        """The two-sided p-value of one row, or the joint one of a group. NaN for a group that no one test holds."""
        for test, own in zip(self.tests, self.rows):
            if len(rows) == 1 and rows[0] in own:
                return float(test.p_two_sided[own.tolist().index(rows[0])])
            for group, p_value in zip(test.groups, test.p_joint if len(rows) > 1 else ()):
                if own[group].tolist() == list(rows):
                    return p_value
        return np.nan

    @cached_property
    def p_adjusted(self) -> np.ndarray:
        return self.in_order(adjusted_together(self.tests))

    @cached_property
    def usable(self) -> np.ndarray | None:
        """Which of the draws had a fit in every stratum. None if nothing was drawn."""
        masks = [test.reference.attempted.usable for test in self.tests if test.reference is not None]
        return np.all(masks, axis=0) if masks else None

    @property
    def largest_statistic(self) -> float:
        return float(np.abs(self.each(lambda test: test.family.linear.estimates.statistics)).max())

    @cached_property
    def p_global(self) -> float:
        references = [test.reference for test in self.tests if test.reference is not None]
        if self.tests[0].fit.regression.shortfalls:  # The draws cannot know what each unit would have received.
            return float(self.p_adjusted.min())
        if not references:
            return float(holm(self.each(lambda test: test.p_two_sided)).min())
        largest = np.max([each.attempted.largest[self.usable] for each in references], axis=0)
        counter = Counter(len(largest), references[0].counter.enumerated)
        return float(counter.p_values(largest, np.array(self.largest_statistic)))
