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
# # Planning and running a field study
#
# A health programme wants to test two things in villages: a `visit` from a nurse, and a `voucher`. Whole villages get
# the same treatment, regions differ, and the outcomes will arrive months later in a spreadsheet. This lesson goes from
# the power calculation to the final table. All the data are **simulated**.

# %%
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import facrerand as fr

random = np.random.default_rng(3)
villages = pd.DataFrame({"village": range(80), "region": np.repeat(["coast", "hills", "plain"], [22, 27, 31])})
villages["distance"] = random.gamma(4, 2, 80)
villages["health"] = random.normal(50, 4, 80) - villages["distance"] / 2
people = villages.loc[villages.index.repeat(random.integers(8, 16, 80))].reset_index(drop=True)
people["baseline"] = people.pop("health") + random.normal(0, 6, len(people))
people.insert(0, "person", [f"{number:05d}" for number in people.index])
people.head()

# %% [markdown]
# ## Blocks and clusters
#
# *Clusters* are assigned whole. *Blocks* are groups within which each combination appears about equally often. The
# criterion then balances what blocking cannot: the continuous covariates.

# %%
design = fr.Design(
    "~ visit*voucher",
    "~ baseline + distance",
    people,
    id="person",
    blocks="region",
    clusters="village",
    levels={"visit": ("no", "yes"), "voucher": ("no", "yes")},
)
design.summary()

# %% [markdown]
# ## Power
#
# People in one village resemble each other, and the *intraclass correlation* `icc` says how much. `sd` is the people's
# standard deviation within a region. `r2` is the share of the variance of village means that the covariates explain.
# Take all three from earlier data, and say that an effect of 2 points would matter.

# %%
earlier = {"sd": 8, "icc": 0.35, "r2": 0.6}
design.power(effect=2, **earlier).round(2)

# %%
ax = fr.plot.power(design, **earlier)

# %% [markdown]
# How many villages would give 80% power? `n_complete` is the answer without rerandomization, and `n_rows` counts the
# people in `n` villages.

# %%
design.sample_size(effect=2, **earlier)

# %% [markdown]
# Would a stricter criterion do instead? Hardly. With two covariates, 1% already removes nearly all that they explain.

# %%
design.tradeoff(r2=0.6).round(3)

# %% [markdown]
# ## Assign, and keep the record
#
# The sheet goes to the field team. The record stays with you: it holds everything the test will need, and a checksum.
# It also holds each person's covariates, so store it as you would the data.

# %%
folder = tempfile.TemporaryDirectory()
record, outcomes = Path(folder.name, "study.json"), Path(folder.name, "outcomes.csv")

assignment = design.assign(seed=2027)
assignment.save(record)
sheet = assignment.to_frame()
pd.crosstab(sheet["region"], [sheet["visit"], sheet["voucher"]], sheet["village"], aggfunc="nunique")

# %% [markdown]
# ## Months later
#
# The outcomes come back as spreadsheets do: in another order, with semicolons and decimal commas, and with the ids'
# leading zeros gone. We simulate an effect of 5 points for those who saw the nurse, and none for the voucher. Where
# a visit was offered, about 60% saw her, and those were the healthier ones.

# %%
luck = random.normal(0, 3, 80)[sheet["village"]] + random.normal(0, 4, len(sheet))
returned = pd.DataFrame({"person": sheet["person"].astype(int)})
returned["saw_nurse"] = 1 * ((sheet["visit"] == "yes") & (luck + random.normal(0, 5, len(sheet)) > -2))
returned["health"] = (0.8 * sheet["baseline"] + 5 * returned["saw_nurse"] + luck).round(1)
returned.sample(frac=1, random_state=1).to_csv(outcomes, sep=";", decimal=",", index=False)
print(outcomes.read_text()[:40])

# %%
results = fr.Analysis("health ~ visit*voucher + baseline", outcomes, fr.load(record)).fit(seed=1)
results.summary()

# %% [markdown]
# The blocks and clusters came from the record, so the model has block terms, and every draw reassigns whole villages
# within regions. The standard errors are *CR2*, which allows people in one village to resemble each other.
#
# ## Take-up
#
# That is the effect of being *offered* a visit. Comparing those who saw the nurse with the rest would flatter her, as
# they were healthier anyway. `received=` uses only the difference that the offer made. It gives the effect on
# *compliers*, who saw the nurse because of it.

# %%
took = fr.Analysis("health ~ visit*voucher + baseline", outcomes, fr.load(record), received={"visit": "saw_nurse"})
fr.compare({"Offered": results, "Saw the nurse": took.fit(seed=1)}, show="ci", keep=["visit", "voucher"])

# %% [markdown]
# ## Attrition
#
# Suppose instead that in villages with no visit, the sickest tenth could not be found again. Their arm then looks too
# healthy, and the visit too weak. `attrition()` shows that the visit changed who is missing.

# %%
is_lost = (sheet["visit"] == "no") & (returned["health"] < returned["health"].quantile(0.08))
fewer = fr.Analysis("health ~ visit*voucher", returned[~is_lost], fr.load(record)).fit(seed=1)
fewer.attrition().round(3)

# %% [markdown]
# We cannot know which people in the other arm would have been lost. *Lee's bounds* take the two extremes: that they
# were its healthiest, and that they were its sickest.

# %%
fewer.bounds().round(2)

# %% [markdown]
# ## Exercises
#
# 1. Vouchers are costly, so only a quarter of the villages can have one. What does that do to power?
# 2. An auditor has only the record. How can they check that you did not pick the assignment by hand?
#
# ## Solutions
#
# **1.** Every effect loses, since each is a contrast of all four cell means and two of those are now noisy.

# %%
layout = {"blocks": "region", "clusters": "village", "sizes": [3 / 8, 1 / 8, 3 / 8, 1 / 8]}
fr.Design("~ visit*voucher", "~ baseline + distance", people, **layout).power(effect=2, **earlier).round(2)

# %% [markdown]
# **2.** Redo the draw from its seed, as `facrerand verify study.json` does. That shows the seed gives this assignment.
# To show that you did not try many seeds, register the seed and the design beforehand.

# %%
saved = fr.load(record)
folder.cleanup()
np.array_equal(saved.design.assign(saved.seed).cells, saved.cells)
