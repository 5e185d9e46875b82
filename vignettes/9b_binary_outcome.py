# ---
# jupyter:
#   jupytext:
#     formats: py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A trial with a binary outcome, from power to the journal's table
#
# Do exercise classes, or a review of medicines, prevent falls among older people? A 2 × 2 trial answers both questions
# with the same patients. The patients and their outcomes here are simulated.

# %%
import numpy as np
import pandas as pd
from scipy.special import expit

import facrerand as fr

# %% [markdown]
# ## How many patients?
#
# Without exercise, about 40% fall within a year. A drop of 12 percentage points would be worth having. A binary
# outcome's spread follows from its risk, so `risk=` takes the place of `sd=`.

# %%
levels = {"exercise": ["no", "yes"], "review": ["no", "yes"]}
fr.Design("~ exercise*review", data=400, levels=levels).sample_size(-0.12, risk=0.4)[["n"]]

# %% [markdown]
# The interaction's row is for half a difference of differences. So an interaction must be twice as large as a main
# effect to be found as easily. We enrol 520, and balance the two things that best predict a fall.

# %%
random = np.random.default_rng(3)
patients = pd.DataFrame({"age": random.normal(78, 6, 520).round(), "fell_before": random.binomial(1, 0.35, 520)})
design = fr.Design("~ exercise*review", balance="~ age + fell_before", data=patients, levels=levels)
design.power(-0.12, risk=0.4, r2=0.15).round(3)

# %% [markdown]
# ## The trial
#
# In our simulation exercise halves the odds of falling, and the review does nothing.

# %%
assignment = design.assign(seed=1)
trial = assignment.to_frame()
log_odds = -0.9 + 0.1 * (trial["age"] - 78) + 1.3 * trial["fell_before"] + np.log(0.5) * (trial["exercise"] == "yes")
trial["fell"] = random.binomial(1, expit(log_odds))

results = fr.Analysis("fell ~ exercise*review + age + fell_before", trial, assignment, family="binomial").fit(seed=1)
results.tidy().round(3)

# %% [markdown]
# These are log odds ratios, and they are *conditional*: they compare patients of the same age and history. Few readers
# think in log odds. So predict every patient under every treatment, and average the predictions.

# %%
results.means("exercise:review").round(3)

# %% [markdown]
# ## Absolute and relative effects
#
# Journals ask for both. `scale=` compares those averaged risks.

# %%
labels = {"exercise": "Exercise classes", "review": "Medication review", "fell": "Fell within a year"}
fr.compare(results, scale=["difference", "ratio"], show=["ci", "p"], labels=labels, digits=2)

# %%
fr.plot.effects(results, scale="ratio")

# %% [markdown]
# A main effect has the same p-value on both scales, since risks that differ by 0 have a ratio of 1. An interaction need
# not. Adding `.save("table.docx")` to the table writes it for Word.
#
# ## Two more questions
#
# Which of the four treatments could be the best? Here the best risk is the lowest.

# %%
results.contrast("exercise:review", kind="lowest", scale="difference").round(3)

# %% [markdown]
# A large p-value for the review does not show that it is harmless. To show that it raises the risk by less than five
# points, test against that margin, on one side. This is a test of *non-inferiority*.

# %%
analysis = fr.Analysis("fell ~ exercise*review + age + fell_before", trial, assignment, family="binomial")
one_sided = analysis.fit(seed=1, alternative="less", alpha=0.025)
one_sided.contrast("review", scale="difference", value=0.05).round(3)

# %% [markdown]
# The margin is ruled out only if the interval ends below 0.05.
#
# ## The methods paragraph

# %%
print(results.methods_text(scale="ratio"))
