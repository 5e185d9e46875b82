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
# # From fit to manuscript
#
# A paper needs a baseline table, the main results, the follow-up questions, a figure and a methods section. This lesson
# makes them all, with no number retyped. The school districts are real. The two programmes and their effects are
# **simulated**: tutoring helps most in poor districts, and text messages to parents raise attendance.

# %%
import tempfile
import textwrap
from pathlib import Path

import numpy as np

import facrerand as fr

districts = fr.datasets.districts()
districts["poverty"] = np.where(districts["low_income"] > 40, "high", "low")
levels = {"tutoring": ("none", "weekly"), "texts": ("none", "daily")}
design = fr.Design("~ tutoring*texts", "~ low_income + hispanic + poverty", districts, id="district", levels=levels)
assignment = design.assign(seed=2026)

study, random = assignment.to_frame(), np.random.default_rng(1)
tutored, texted = study["tutoring"] == "weekly", study["texts"] == "daily"
study["score"] = study["math"] + tutored * (2 + 8 * (study["poverty"] == "high") + 3 * texted)
study["attendance"] = 95 - study["low_income"] / 20 + 0.8 * texted + random.normal(0, 1.5, len(study))

# %% [markdown]
# ## Table 1: who got what
#
# An *arm* is one combination of the treatments. The last column shows how little the arms differ.

# %%
assignment.table()

# %% [markdown]
# ## Table 2: the effects on both outcomes
#
# Put both outcomes on the left. They are tested on the same draws. `se="design"` gives standard errors that allow
# for the balance, as the p-values do, so a reader who divides one number by the other is not surprised by the stars.

# %%
results = fr.Analysis("score + attendance ~ tutoring*texts", study, assignment).fit(seed=1, se="design")
labels = {"tutoring": "Tutoring", "texts": "Texts", "score": "Math score", "attendance": "Attendance (%)"}
table = fr.compare(results, stars=True, show="ci", labels=labels, digits=2, title="Effects of the two programmes")
table

# %% [markdown]
# That is six tests, and the more you run the likelier a false positive. The *adjusted* p-values keep the chance of any
# false positive among the six to 5%. Two of the starred effects do not survive that.

# %%
results.tidy()[["estimate", "p_value", "p_adjusted"]].round(4)

# %% [markdown]
# ## Simple effects
#
# A main effect is an average over the other factor's levels. A *simple effect* is the effect at one of them: here,
# tutoring without texts and with them. Half their difference is the interaction.

# %%
results["score"].contrast("tutoring", by="texts").round(3)

# %% [markdown]
# ## Subgroups
#
# Does tutoring work better in poor districts? Cross the factors with `poverty`, which was measured and not randomized.
# `contrast` gives the effect in each subgroup, and `moderators` tests their difference. Report both: an effect that is
# significant in one subgroup and not in the other need not differ between them.

# %%
by_poverty = fr.Analysis("score ~ tutoring*texts*poverty", study, assignment).fit(seed=1, se="design")
within = by_poverty.contrast("tutoring", by="poverty").set_axis(["High poverty", "Low poverty"])
between = by_poverty.moderators().loc[["tutoring:poverty[low]"]].set_axis(["Low less high"])
fr.compare({"Effect": within, "Difference": between}, stars=True, labels=labels, digits=1, title="Tutoring by poverty")

# %% [markdown]
# Choose subgroups before you see the outcomes. Among enough of them, one will always differ.
#
# ## The figure

# %%
ax = fr.plot.interaction(results["score"], "tutoring", "texts")

# %% [markdown]
# ## The methods section
#
# The paragraph is read off this design and this fit, so it changes when they do.

# %%
for paragraph in results.methods_text().split("\n"):
    print(textwrap.fill(paragraph, 90))

# %% [markdown]
# ## The files
#
# The suffix chooses the format. Word and Excel need the `files` extra.

# %%
with tempfile.TemporaryDirectory() as folder:
    table.save(Path(folder, "effects.docx"))
    table.save(Path(folder, "effects.tex"), label="tab:effects")
    ax.figure.savefig(Path(folder, "interaction.pdf"))
    print(sorted(path.name for path in Path(folder).iterdir()))

# %% [markdown]
# ## Exercises
#
# 1. A referee asks whether the result survives adjusting for `low_income`. Show both models in one table.
# 2. Another asks for a test that is robust to outliers. Test tutoring with a rank sum.
#
# ## Solutions
#
# **1.**

# %%
adjusted = fr.Analysis("score ~ tutoring*texts + low_income", study, assignment).fit(seed=1, se="design")
fr.compare({"Unadjusted": results["score"], "Adjusted": adjusted}, stars=True, labels=labels, keep="tutoring")

# %% [markdown]
# **2.** `test` redoes the randomization for any statistic that you can compute from the data.

# %%
analysis = fr.Analysis("score ~ tutoring*texts", study, assignment)
analysis.test(lambda data: data["score"].rank()[data["tutoring"] == "weekly"].sum(), draws=999, seed=1).p_value
