"""Search for the best two-level designs, and write them to facrerand/treatments/catalogue.py.

    python tools/find_fractions.py

The search uses integers and no random numbers, so it writes the same file every time. Users' designs depend on
that file: once released, an entry must not change. See facrerand/treatments/words.py for columns as numbers.

Regular fractions come from a beam search. A good fraction is nearly always a good one with a factor more or a
factor fewer, so we keep the best few hundred for each number of factors, and sweep up, adding a column in every
way, and down, dropping one in every way. A beam proves nothing: the tests compare the result with published
word-length patterns.

The columns of a Plackett-Burman design are the best of all subsets of the columns of Paley's design.
"""

import itertools
from pathlib import Path

import numpy as np

from facrerand import limits
from facrerand.treatments import plackett_burman
from facrerand.treatments.words import effect_counts, rebased

CATALOGUE = Path(__file__).resolve().parents[1] / "facrerand" / "treatments" / "catalogue.py"
RUNS = (4, 8, 16, 32, 64, 128)
BEAM = 600
SWEEPS = 2
# The best fractions with many factors are parts of larger ones, so the search goes past the package's limit.
MOST_FACTORS = 40


class Fractions:
    """The best fractions met so far with one number of runs, by their number of factors."""

    def __init__(self, runs):
        self.runs = runs
        self.base = runs.bit_length() - 1
        self.most = min(runs - 1, MOST_FACTORS)
        self.kept = {count: [] for count in range(self.base, self.most + 1)}
        self.kept[self.base] = [tuple(1 << bit for bit in range(self.base))]
        # signs[r, c] is column c in run r.
        self.signs = np.array([[(-1) ** (run & column).bit_count() for column in range(runs)] for run in range(runs)])

    def counts(self, columns):
        return effect_counts(columns, self.runs, 8)

    def fingerprint(self, columns):
        """The same for fractions that differ only in their labels, and seldom the same for others."""
        own = self.signs[:, list(columns)]
        totals = own.sum(axis=1)
        moments = np.array([totals**power for power in (3, 4, 5)]) @ own
        return tuple(sorted(totals.tolist())), tuple(sorted(map(tuple, moments.T.tolist())))

    def offer(self, count, candidates):
        """Keep the best of the old fractions and of these, each given after its counts of words of length 3 to 8."""
        old = [(self.counts(columns)[0, 3:].tolist(), columns) for columns in self.kept[count]]
        distinct = {}
        for pattern, columns in sorted(old + candidates):
            # Up to half as many factors as runs, resolution IV is to be had.
            if len(distinct) == BEAM or (pattern[0] and count <= self.runs // 2):
                break
            if max(rebased(columns)) >= self.runs // 2:
                distinct.setdefault(self.fingerprint(columns), columns)
        self.kept[count] = list(distinct.values())

    def add_doubles(self, smaller):
        """Doubling turns X into [[X, X], [X, -X]]: twice the runs and factors, and no new words of length 3."""
        for count, fractions in smaller.kept.items():
            if 2 * count in self.kept:
                doubles = [(*columns, *(column + smaller.runs for column in columns)) for columns in fractions]
                self.offer(2 * count, [(self.counts(columns)[0, 3:].tolist(), columns) for columns in doubles])

    def sweep_up(self):
        for count in range(self.base, self.most):
            candidates = []
            for columns in self.kept[count]:
                counts = self.counts(columns)
                # A new factor makes a word with each effect that is already on its column.
                patterns = (counts[0, 3:] + counts[:, 2:-1]).tolist()
                candidates += [(patterns[new], (*columns, new)) for new in range(1, self.runs) if new not in columns]
            self.offer(count + 1, candidates)

    def sweep_down(self):
        for count in range(self.most, self.base + 1, -1):
            candidates = []
            for columns in self.kept[count]:
                counts = self.counts(columns)
                # Undo the addition of each factor in turn, on the intercept's column and on the factor's own.
                words, own = [1], [0]
                for order in range(1, counts.shape[1]):
                    words.append(counts[0, order] - own[order - 1] + np.zeros(count, dtype=np.int64))
                    own.append(counts[list(columns), order] - words[order - 1])
                for place, pattern in enumerate(np.transpose(words[3:]).tolist()):
                    candidates.append((pattern, columns[:place] + columns[place + 1 :]))
            self.offer(count - 1, candidates)

    def best(self, count):
        """The columns of the generated factors, in the fraction with the least aberration over all lengths."""
        winner = min(self.kept[count], key=lambda columns: effect_counts(columns, self.runs, count)[0].tolist())
        return tuple(sorted(column for column in rebased(winner) if column.bit_count() > 1))


def find_fractions(largest=RUNS[-1]):
    found, smaller = {}, None
    for runs in RUNS[: RUNS.index(largest) + 1]:
        fractions = Fractions(runs)
        if smaller:
            fractions.add_doubles(smaller)
        for _ in range(SWEEPS):
            fractions.sweep_up()
            fractions.sweep_down()
        counts = range(fractions.base + 1, min(fractions.most, limits.FACTORS) + 1)
        found[runs] = {count: fractions.best(count) for count in counts}
        smaller = fractions
    return found


def members_within(subsets, width):
    """For every subset of `width` columns, written as bits, how many of `subsets` lie within it."""
    totals = np.zeros(1 << width, dtype=np.int16)
    totals[subsets] = 1
    for bit in range(width):
        halves = totals.reshape(-1, 2, 1 << bit)
        halves[:, 1] += halves[:, 0]
    return totals


def find_screening_columns(runs):
    """For each number of factors, the columns with the least generalized aberration, then the most distinct runs.

    The product of three or four columns would ideally sum to 0. We want the fewest triples with the largest sum,
    then with the next largest, and then the same for sets of four.
    """
    design = plackett_burman.paley_design(runs)
    signs, width = 2 * design - 1, runs - 1
    faults = []
    for order in (3, 4):
        groups = np.array(list(itertools.combinations(range(width), order)))
        sums = np.abs(signs[:, groups].prod(axis=2).sum(axis=0))
        for size in sorted(set(sums.tolist()) - {0}, reverse=True):
            faults.append(members_within((1 << groups[sums == size]).sum(axis=1), width))
    sizes = members_within(1 << np.arange(width), width)
    rows = design @ (1 << np.arange(width))
    found = {}
    for count in range(1, runs):
        subsets = np.flatnonzero(sizes == count)
        for fault in faults:
            subsets = subsets[fault[subsets] == fault[subsets].min()]
        distinct = (np.diff(np.sort(subsets[:, None] & rows), axis=1) > 0).sum(axis=1)
        found[count] = tuple(bit for bit in range(width) if subsets[distinct.argmax()] >> bit & 1)
    return found


OPENING = '''"""The best two-level designs, by number of runs and then of factors. Written by tools/find_fractions.py.

Users' designs depend on these entries, so a released one must never change.

FRACTIONS holds regular fractions of minimum aberration. The first factors are the base, with the columns 1, 2, 4
and so on, and an entry gives the columns of the rest: 7 = 1 + 2 + 4 is the product of the first three factors.
PLACKETT_BURMAN says which columns of Paley's design to use, counting from 0.
"""

# fmt: off
'''


def table_text(name, table):
    lines = [f"{name}: dict[int, dict[int, tuple[int, ...]]] = {{"]
    for runs, entries in table.items():
        lines.append(f"    {runs}: {{")
        for count, columns in entries.items():
            line = f"        {count}: {columns},"
            cut = line.rfind(" ", 0, 118)
            lines += [line] if len(line) <= 120 else [line[:cut], " " * 12 + line[cut:]]
        lines.append("    },")
    return "\n".join([*lines, "}", ""])


if __name__ == "__main__":
    screening = {runs: find_screening_columns(runs) for runs in plackett_burman.RUNS}
    tables = [table_text("FRACTIONS", find_fractions()), table_text("PLACKETT_BURMAN", screening)]
    CATALOGUE.write_text(OPENING + "\n".join(tables), encoding="utf-8")
