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
# # A trial of four components, in monthly cohorts
#
# A programme for stopping smoking could include a nicotine patch, phone calls, text messages and a support group. A 2⁴
# factorial tests all four at once. But its participants come in over a year, and each month's must start at once. The
# people and their outcomes here are simulated.

# %%
import numpy as np
import pandas as pd

import facrerand as fr

random = np.random.default_rng(1)


def recruits(count, month):
    """As the year goes on, the clinic reaches heavier smokers."""
    return pd.DataFrame(
        {
            "id": [f"{month:02d}-{number:03d}" for number in range(count)],
            "month": month,
            "age": random.normal(45, 11, count).round(),
            "cigarettes": random.gamma(6, 2.5 + month / 12, count).round(),
        }
    )


# %% [markdown]
# ## Before anyone enrols
#
# We expect about 27 people a month. Nobody is known yet, so we plan on simulated ones. The outcome is cigarettes a day
# after six months, with a standard deviation of 6. Age and smoking at the start should explain half of its variance.

# %%
effects, balance = "~ (patch + calls + texts + group)^2", "~ age + cigarettes"
levels = dict.fromkeys(["patch", "calls", "texts", "group"], ("no", "yes"))
expected = fr.Design(effects, balance, recruits(324, month=6), levels=levels)
expected.power(1.5, sd=6, r2=0.5, waves=27)[["power", "power_complete"]].head(4).round(2)

# %% [markdown]
# `power_complete` is what we would have without balancing.
#
# ## Month by month
#
# The design is declared with the first cohort. Each later one is a *wave*, which `extend` assigns so as to balance
# everyone enrolled so far. The seeds make this page repeatable. In a real trial, leave them out.

# %%
study = fr.Design(effects, balance, recruits(32, month=1), id="id", levels=levels).assign(seed=1)
for month in range(2, 13):
    study = study.extend(recruits(random.integers(18, 36), month), seed=month)
study

# %% [markdown]
# Between months, keep the study with `study.save("study.json", overwrite=True)` and `fr.load`. The command
# `facrerand extend study.json march.csv` does all three steps.
#
# Under complete randomization the imbalance would hover around 1. Here each wave mends what the earlier ones left.
# Tier 1 is the main effects, and tier 2 the interactions.

# %%
fr.plot.balance(study, waves=True)

# %% [markdown]
# ## The analysis
#
# In our simulation the patch takes off two cigarettes a day, and the calls one and a half. Everyone also does better as
# the staff gain experience.

# %%
trial = study.to_frame()
trial["smoked"] = (
    trial.eval("8 + 0.6*cigarettes - 0.3*month - 2*(patch == 'yes') - 1.5*(calls == 'yes')")
    + random.normal(0, 4, len(trial))
).clip(0)
formula = "smoked ~ (patch + calls + texts + group)^2"
results = fr.Analysis(formula, trial, study).fit(seed=1)
unaware = fr.Analysis(formula, trial).fit(seed=1)
fr.compare({"Replaying the waves": results, "Ignoring them": unaware}, show=["ci", "p"], keep=list(levels), notes=[])

# %% [markdown]
# The estimates are the same. But the first test enrols the twelve cohorts again for every draw, by the same rule. So it
# knows how well the arms were matched, and its intervals are shorter. The staff's improvement misleads neither test,
# since every month has its share of each treatment.
#
# ## The methods paragraph

# %%
print(results.methods_text())
