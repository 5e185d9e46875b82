"""Would a skewness correction or a bootstrap t make a better safeguard than Welch's t test? All data are simulated.

Each is judged as a safeguard is used: a contrast is rejected only if Welch's test and the remedy both reject it.

    python benchmarks/remedies.py
"""

import numpy as np
from scipy import special

RUNS, RESAMPLES, ALPHA = 6000, 399, 0.05
# The cells' sizes, standard deviations, whether they are skewed, the contrast, and the effect at which power is judged.
STUDIES = {
    "36 normal against 8 skewed": ((36, 8), (1, 2), (False, True), (-1, 1), 1.5),
    "36 against 8, both normal": ((36, 8), (1, 1), (False, False), (-1, 1), 1),
    "2 x 2, three a cell, one noisy": ((3,) * 4, (1, 1, 1, 5), (False,) * 4, (-0.5, -0.5, 0.5, 0.5), 4),
    "2 x 2, two a cell, one noisy": ((2,) * 4, (1, 1, 1, 5), (False,) * 4, (-0.5, -0.5, 0.5, 0.5), 5),
    "2 x 2, three a cell, equal spreads": ((3,) * 4, (1,) * 4, (False,) * 4, (-0.5, -0.5, 0.5, 0.5), 1.5),
}


def estimate_and_variances(cells: list[np.ndarray], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    estimate = sum(weight * cell.mean(axis=-1) for weight, cell in zip(weights, cells))
    return estimate, np.array([w**2 * cell.var(axis=-1, ddof=1) / cell.shape[-1] for w, cell in zip(weights, cells)])


def rates(study: tuple, effect: float, random: np.random.Generator) -> list[float]:
    sizes, spreads, skewed, weights, _ = study
    cells = [
        spread * (random.exponential(size=(RUNS, size)) - 1 if is_skewed else random.normal(size=(RUNS, size)))
        for size, spread, is_skewed in zip(sizes, spreads, skewed)
    ]
    estimate, variances = estimate_and_variances(cells, weights)
    error = np.sqrt(variances.sum(axis=0))
    t, df = (estimate + effect) / error, error**4 / (variances**2 / (np.array(sizes)[:, None] - 1)).sum(axis=0)
    critical = special.stdtrit(df, 1 - ALPHA / 2)
    deviations = [cell - cell.mean(axis=1, keepdims=True) for cell in cells]
    # Hall's transformation takes out the first term of t's skewness.
    skewness = sum((w / size) ** 3 * (each**3).sum(axis=1) for w, size, each in zip(weights, sizes, deviations))
    skewness /= error**3
    corrected = t + skewness * t**2 / 3 + skewness**2 * t**3 / 27 + skewness / 6
    resampled = [
        np.take_along_axis(each[:, None], random.integers(size, size=(RUNS, RESAMPLES, size)), axis=2)
        for size, each in zip(sizes, deviations)
    ]
    again, variances = estimate_and_variances(resampled, weights)
    drawn = again / np.sqrt(variances.sum(axis=0) + 1e-300)
    smaller_tail = np.minimum((drawn >= t[:, None]).mean(axis=1), (drawn <= t[:, None]).mean(axis=1))
    by_welch = np.abs(t) > critical
    return [
        each.mean()
        for each in (by_welch, by_welch & (np.abs(corrected) > critical), by_welch & (smaller_tail < ALPHA / 2))
    ]


if __name__ == "__main__":
    print("| Study | Welch: size, power | With a skewness correction | With a bootstrap t |\n| :-- | --: | --: | --: |")
    for name, study in STUDIES.items():
        random = np.random.default_rng(0)
        sizes = rates(study, 0, random)
        powers = np.mean([rates(study, sign * study[-1], random) for sign in (-1, 1)], axis=0)
        print(
            f"| {name} | {' | '.join(f'{size:.3f}, {power:.2f}' for size, power in zip(sizes, powers))} |", flush=True
        )
