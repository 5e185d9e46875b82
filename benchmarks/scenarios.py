"""The rows of the validation study, by section. All outcomes are simulated, except in the row with real scores."""

from functools import partial

import real_data
from course_designs import COURSE
from populations import NINE, Scenario

Unequal = partial(Scenario, n=200, effects="A*B", design={"sizes": [100, 40, 40, 20]})
Lopsided = partial(Unequal, n=400, outcome="slope in the largest cell", design={"sizes": [320, 40, 20, 20]})
PAPER = {"tiers": (0.01, 0.1)}
LIN = " * (x1 + x2 + x3)"
COMMON = [
    Scenario("n = 16", 16),
    Scenario("n = 16, sharp null", 16, null="sharp"),
    Scenario("n = 16, skewed", 16, "skewed"),
    Scenario("n = 16, one huge other effect", 16, other=10),
    Scenario("n = 16, unequal variances", 16, "unequal variances", most_size=0.075),
    Scenario("n = 16, large variance in two cells", 16, "one noisy corner", most_size=0.075),
    Scenario("n = 16, unreplicated 2^4 (Lenth)", 16, effects="A*B*C*D", design={"tiers": (0.1, 1)}, other=4),
    Scenario("n = 32", 32),
    Scenario("n = 32, covariates in the model", 32, adjustment=" + x1 + x2 + x3"),
    Scenario("n = 32, skewed", 32, "skewed"),
    Scenario("n = 32, binary", 32, "binary"),
    Scenario("n = 32, effects vary by unit", 32, "varying effects"),
    Scenario("n = 32, large variance in two cells", 32, "one noisy corner"),
    Scenario("n = 64, large variance in two cells", 64, "one noisy corner"),
    Scenario("n = 64, unequal variances", 64, "unequal variances"),
    Scenario("n = 128", 128),
    Scenario("n = 128, skewed", 128, "skewed"),
    Scenario("n = 128, binary", 128, "binary"),
    Scenario("n = 128, rare binary", 128, "rare binary"),
    Scenario("n = 128, unequal variances", 128, "unequal variances"),
    Scenario("n = 128, one huge other effect", 128, other=10),
    Scenario("n = 128, one huge other effect, sharp null", 128, other=10, null="sharp"),
    Scenario("n = 128, effects vary by unit", 128, "varying effects"),
    Scenario("n = 128, effects vary by unit, Lin's model", 128, "varying effects", adjustment=LIN),
    Scenario("n = 128, 15% of outcomes missing", 128, "missing"),
    Unequal("Cells 100/40/40/20"),
    Unequal("Cells 100/40/40/20, skewed", outcome="skewed"),
    Unequal("Cells 100/40/40/20, large variance in the smallest", outcome="one noisy corner"),
    Unequal("Cells 100/40/40/20, opposite slope in the smallest", outcome="opposite slopes"),
    Unequal(
        "Cells 100/40/40/20, opposite slope in the smallest, Lin's model", outcome="opposite slopes", adjustment=LIN
    ),
    Unequal("Cells 100/40/40/20, covariates predict only in the largest", outcome="slope in the largest cell"),
    Unequal(
        "Cells 100/40/40/20, covariates predict only in the largest, Lin's model",
        outcome="slope in the largest cell",
        adjustment=LIN,
    ),
    Unequal(
        "Cells 100/40/40/20, covariates predict only in the largest, covariates in the model",
        outcome="slope in the largest cell",
        adjustment=" + x1 + x2 + x3",
    ),
    Unequal(
        "Cells 24/8/4/4, large variance in a small one",
        n=40,
        outcome="one noisy corner",
        design={"sizes": [24, 8, 4, 4]},
    ),
    Lopsided("Cells 320/40/20/20, covariates predict only in the largest"),
    Lopsided("Cells 320/40/20/20, the same, covariates in the model", adjustment=" + x1 + x2 + x3"),
    Lopsided("Cells 320/40/20/20, the same, Lin's model", adjustment=LIN),
    Scenario("Six uneven blocks, n = 131", 131, design={"blocks": "block"}),
    Scenario("Blocks of three, n = 96", 96, design={"blocks": "triple"}),
    Scenario("48 uneven clusters, n = 480", 480, effects="A*B", design={"clusters": "cluster"}),
    Scenario("16 uneven clusters, n = 160", 160, effects="A*B", design={"clusters": "cluster"}),
    Scenario("48 clusters in three blocks", 480, effects="A*B", design={"clusters": "cluster", "blocks": "block"}),
    Scenario("Half fraction of a 2^5, n = 64", 64, effects="(A+B+C+D+E)^2", design={"generators": "E = A:B:C:D"}),
    Scenario("2 x 3, n = 90", 90, effects="A*B", design={"levels": {"B": (1, 2, 3)}}),
    Scenario("Walk, n = 128, acceptance 1e-6", 128, design={"tiers": (1e-4, 1e-2)}, sampler="walk"),
    Scenario("Walk, blocks, n = 131", 131, design={"blocks": "block"}, sampler="walk"),
    Scenario("The paper's design, n = 1,376", 1376, effects="(A+B+C+D+E)^2", balance=NINE, design=PAPER),
    Scenario(
        "The paper's design, real scores, n = 1,304",
        1304,
        "real",
        "(A+B+C+D+E)^2",
        " + ".join(real_data.NYC_COVARIATES),
        design={**PAPER, "missing": "indicator"},
        draws=99,
    ),
]

# The cells' standard deviations in Box and Cox's poisons experiment, as R's boot package has it, poison by poison.
POISONS = (0.0695, 0.1608, 0.1567, 0.1128, 0.0753, 0.3363, 0.0569, 0.2710, 0.0216, 0.0465, 0.0129, 0.0265)
Fresh = partial(Scenario, outcome="noise", balance=None, spreads=(1,))
THREE_BY_FOUR = {"levels": {"A": (1, 2, 3), "B": (1, 2, 3, 4)}}
Poisons = partial(Fresh, n=48, effects="A*B", design=THREE_BY_FOUR, spreads=POISONS)
UNBALANCED = {"levels": {"A": (1, 2, 3), "B": (1, 2, 3)}, "sizes": [20, 12, 8, 12, 8, 5, 8, 5, 4]}
Unbalanced = partial(Fresh, n=82, effects="A*B", design=UNBALANCED, table="anova")
SMALL_CELLS = [
    Poisons("3 x 4, four a cell, the poisons' SDs"),
    Poisons("The same, ANOVA terms", table="anova"),
    Poisons("The same, simple effects", table="simple"),
    Poisons("The same, rerandomized, ANOVA terms", table="anova", outcome="scaled signal", balance="x1 + x2 + x3"),
    Poisons("3 x 4, four a cell, equal SDs, ANOVA terms", table="anova", spreads=(1,)),
    Poisons("3 x 4, three a cell, the poisons' SDs", n=36, most_size=0.075),
    Poisons("3 x 4, three a cell, the poisons' SDs, ANOVA terms", n=36, table="anova", most_size=0.075),
    Poisons("3 x 4, two a cell, the poisons' SDs", n=24, most_size=0.075),
    Poisons("3 x 4, two a cell, the poisons' SDs, ANOVA terms", n=24, table="anova", most_size=0.075),
    Fresh("2 x 2, two a cell, one noisy", 8, effects="A*B", spreads=(1, 1, 1, 3), most_size=0.075),
    Fresh("2 x 2, four a cell, one noisy", 16, effects="A*B", spreads=(1, 1, 1, 3)),
    Fresh(
        "Cells 24/8/4/4, new errors, one noisy",
        40,
        effects="A*B",
        design={"sizes": [24, 8, 4, 4]},
        spreads=(1, 1, 1, 3),
    ),
    Fresh(
        "Cells 36/8/8/8, the treated ones noisy and skewed, each against the control",
        60,
        effects="A*B",
        design={"sizes": [36, 8, 8, 8]},
        spreads=(1, 2, 2, 2),
        skewed=True,
        table="control",
    ),
    Unbalanced("3 x 3, cells of 4 to 20, equal SDs, ANOVA terms"),
    Unbalanced("3 x 3, cells of 4 to 20, small ones noisy, ANOVA terms", spreads=(1, 1, 1, 1, 1, 3, 1, 3, 3)),
]

Classical = partial(Fresh, classical_power=0.6, other=20)
HIGH_ORDER = ["A:B:C:D", "B:C:D", "A:C:D", "A:B:D", "A:B:C", "C:D", "B:D", "A:D"]
FEW_DF = [
    *(
        Classical(f"2^4, {df} residual df", 16, effects="A*B*C*D", dropped=" - " + " - ".join(HIGH_ORDER[:df]))
        for df in (1, 2, 3, 4, 8)
    ),
    Classical("2^3, 1 residual df", 8, dropped=" - A:B:C"),
    Classical("2 x 2, two a cell, 4 residual df", 8, effects="A*B"),
    Classical("2 x 2, three a cell, 8 residual df", 12, effects="A*B"),
    Classical("2 x 2, four a cell, 12 residual df", 16, effects="A*B"),
    Fresh("Unreplicated 2^2 (Lenth)", 4, effects="A*B"),
    Fresh("Unreplicated 2^3 (Lenth)", 8),
]

LOPSIDED = {"sizes": [0.7, 0.1, 0.1, 0.1]}
TWO_BY_THREE = partial(Scenario, n=120, effects="A*B", design={"levels": {"B": (1, 2, 3)}})
OTHER_QUESTIONS = [
    Scenario("5 events in 100 units", 100, "five events", effects="A*B"),
    TWO_BY_THREE("Simple effects", table="simple"),
    TWO_BY_THREE("Simple effects, covariates predict at one level only", outcome="slope at one level", table="simple"),
    Scenario("All pairs of four cells", 80, effects="A*B", table="pairwise"),
    Scenario("Subgroups of 30% and 70%", 160, effects="A*B", adjustment=" * group", table="subgroups"),
    Scenario(
        "Subgroups, covariates predict in one only",
        160,
        "slope in one subgroup",
        effects="A*B",
        adjustment=" * group",
        table="subgroups",
    ),
    Lopsided(
        "Cells 70/10/10/10% inside blocks, covariates predict only in the largest",
        n=300,
        design={**LOPSIDED, "blocks": "block"},
    ),
    Lopsided("Cells 70/10/10/10% of 80 clusters, the same", n=800, design={**LOPSIDED, "clusters": "cluster"}),
    Scenario(
        "48 clusters, effects grow with size",
        480,
        "effects grow with cluster size",
        effects="A*B",
        design={"clusters": "cluster"},
    ),
    Scenario("Three correlated outcomes", 64, effects="A*B", n_outcomes=3),
]

Asymptotic = partial(Scenario, effects="A*B", fit={"method": "asymptotic", "se": "design"})
NO_DRAWS = [
    Asymptotic("2 x 2, 30 a cell", 120),
    Asymptotic("2^3, 30 a cell", 240, effects="A*B*C"),
    Asymptotic("2 x 3, 30 a cell", 180, design={"levels": {"B": (1, 2, 3)}}),
    Asymptotic("Cells 150/60/60/30", 300, design={"sizes": [150, 60, 60, 30]}),
    Asymptotic("2 x 2 in six blocks", 131, design={"blocks": "block"}),
    Asymptotic("2 x 2, one covariate of three in the model", 120, adjustment=" + x1"),
    Asymptotic("2 x 2, 15% of outcomes missing", 140, "missing"),
    Asymptotic("2 x 2, 30 clusters a cell", 1200, design={"clusters": "cluster"}),
    Asymptotic("The paper's design, 30 a cell", 960, effects="(A+B+C+D+E)^2", balance=NINE, design=PAPER),
]

SECTIONS = {
    "Rerandomized designs": COMMON,
    "Small cells with unequal variances": SMALL_CELLS,
    "Few residual degrees of freedom": FEW_DF,
    "Contrasts, subgroups and awkward studies": OTHER_QUESTIONS,
    "With no draws": NO_DRAWS,
    "Fractions, blocks, centre points, split plots": COURSE,
}
