"""The validation study's tables and figure. A figure that misses its target is in bold."""

import math

import numpy as np
from populations import Scenario
from scenarios import COMMON

Sections = dict[str, list[tuple[Scenario, dict[str, float]]]]
COLUMNS = {
    "size": "Size",
    "worst_size": "Worst",
    "coverage": "Coverage",
    "familywise": "Family",
    "power": "Power",
    "draws_size": "Draws alone: size",
    "draws_power": "power",
    "ols_size": "Classical: size",
    "ols_power": "power",
    "length": "Length",
    "least_ratio": "Error over spread: least",
    "most_ratio": "most",
}


def misses(scenario: Scenario, row: dict[str, float]) -> set[str]:
    found = {key for key in ("size", "worst_size", "familywise") if row[key] > scenario.most_size}
    if row["coverage"] < 1 - scenario.most_size:
        found.add("coverage")
    if (
        scenario in COMMON
        and scenario.constant_effects
        and row["draws_size"] <= 0.06
        and row["power"] < row["draws_power"] - 0.03
    ):
        found.add("power")
    if scenario.classical_power and row["power"] < 0.9 * row["ols_power"]:
        found.add("power")
    return found | {key for key in ("least_ratio", "most_ratio") if abs(row.get(key, 1) - 1) > 0.1}


def tables(sections: Sections) -> str:
    lines = []
    for section, rows in sections.items():
        keys = [key for key in COLUMNS if any(math.isfinite(row.get(key, math.nan)) for _, row in rows)]
        lines += [f"### {section}", "", f"| Scenario | {' | '.join(map(COLUMNS.get, keys))} |"]
        lines.append("| :-- |" + " --: |" * len(keys))
        for scenario, row in rows:
            texts = {key: f"{row[key]:.3f}" if math.isfinite(row.get(key, math.nan)) else "" for key in keys}
            cells = [f"**{text}**" if key in misses(scenario, row) else text for key, text in texts.items()]
            lines.append(f"| {scenario.name} | {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


def figure(sections: Sections):
    from matplotlib import pyplot

    drawn, (left, right) = pyplot.subplots(1, 2, figsize=(9.5, 3.9), sharey=True, layout="constrained")
    jitter = np.random.default_rng(0)
    for position, rows in enumerate(sections.values()):
        heights = position + jitter.uniform(-0.12, 0.12, len(rows))
        size, classical, coverage = (
            np.array([row[key] for _, row in rows]) for key in ("size", "ols_size", "coverage")
        )
        labels = ("facrerand", "classical t or F test") if not position else (None, None)
        left.plot(size, heights - 0.17, "o", ms=4, alpha=0.75, color="#0072B2", label=labels[0], clip_on=False)
        left.plot(classical.clip(max=0.2), heights + 0.17, "x", ms=4, color="#888888", label=labels[1], clip_on=False)
        right.plot(coverage, heights, "o", ms=4, alpha=0.75, color="#0072B2", clip_on=False)
    for ax, stated, target in ((left, 0.05, 0.06), (right, 0.95, 0.94)):
        ax.axvline(stated, color="black", lw=0.8)
        ax.axvline(target, color="#D55E00", lw=0.8, ls="--", label="target" if ax is left else None)
        ax.spines[["top", "right"]].set_visible(False)
    left.set_yticks(range(len(sections)), list(sections))
    left.set(
        xlabel="True nulls rejected at the 5% level (capped at 0.2)", xlim=(0, 0.2), ylim=(len(sections) - 0.5, -0.5)
    )
    right.set(xlabel="Coverage of 95% intervals", xlim=(0.88, 1))
    drawn.legend(loc="outside upper center", ncols=3, frameon=False)
    return drawn
