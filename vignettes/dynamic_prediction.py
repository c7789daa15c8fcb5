# %% [markdown]
# # Dynamic prediction
#
# A prognosis made at transplant goes out of date: the patient survives the first months, or the
# platelets recover. This page fits one model to the EBMT data and asks it, for ordinary patient
# rows, what lies ahead from any time and state. Every answer has an interval.
#
# The European Society for Blood and Marrow Transplantation simplified these data for teaching.
# No clinical conclusion may be drawn from them.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mstate_py as ms

figures = Path("figures")
figures.mkdir(exist_ok=True)
pd.set_option("display.width", 120, "display.max_columns", 20)

ebmt = ms.datasets.load("ebmt3")
ebmt[["prtime", "rfstime"]] /= 365.25
tmat = ms.TransitionMatrix({"Tx": ["PR", "RelDeath"], "PR": ["RelDeath"], "RelDeath": []})
covs = ["dissub", "age", "drmatch", "tcd"]
long = ms.msprep([None, "prtime", "rfstime"], [None, "prstat", "rfsstat"], ebmt, tmat, keep=covs)

# %% [markdown]
# ## The model
#
# Each transition gets its own effects. `proportional` gives the two transitions into relapse or
# death one baseline, up to a factor; this is the tutorial's second model.

# %%
formula = "dissub + age + drmatch + tcd"
model = ms.mscox(formula, long, ties="breslow", proportional=[[2, 3]])
print(model)
model.plot().figure.savefig(figures / "dynamic_effects.png", dpi=150)

# %% [markdown]
# ## Two patients
#
# Both are half a year past transplant, without platelet recovery. A column `id` names them.

# %%
patients = pd.DataFrame(
    {
        "id": ["Young, AML", "Older, ALL"],
        "dissub": ["AML", "ALL"],
        "age": ["<=20", ">40"],
        "drmatch": "No gender mismatch",
        "tcd": "No TCD",
    }
)
print(model.predict(patients, times=5, s=0.5, from_="Tx").round(3))

curves = model.predict(patients, times=np.linspace(0, 6, 300))
curves.plot(xlab="Years since transplant")[0].figure.savefig(figures / "dynamic_two.png", dpi=150)
ax = curves.plot_mirrored(ord=["Tx", "PR", "RelDeath"], xlab="Years since transplant")
ax.figure.savefig(figures / "dynamic_mirrored.png", dpi=150)

# %% [markdown]
# ## Updating the prognosis
#
# Give many landmarks `s` with one horizon, or with a `window` that slides along. `to` adds states
# up, with the right error for the sum.

# %%
free = {"Relapse-free": ["Tx", "PR"]}
landmarks = np.linspace(0, 4, 81)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
style = {"xlab": "Years at prediction", "ylim": (0.3, 1)}
model.predict(patients, 5, s=landmarks, from_="PR", to=free).plot(
    axes[0], title="Relapse-free at five years", legend=False, **style
)
model.predict(patients, window=1, s=landmarks, from_="PR", to=free).plot(
    axes[1], title="Relapse-free a year later", ylab="", **style
)
figure.savefig(figures / "dynamic_landmarks.png", dpi=150)

# %% [markdown]
# In a clinic, each patient has their own landmark and state. Name the columns that hold them.

# %%
clinic = patients.assign(now=[0.25, 2.0], state=["Tx", "PR"])
print(model.predict(clinic, window=[1, 3], s="now", from_="state", to=free).round(3))

# %% [markdown]
# ## Years of life, contrasts and cohort means
#
# The two patients' errors are correlated, since one model predicts for both. `contrast` allows for
# that.

# %%
print(model.time_in_state(patients, times=5, to=free).round(2))
print(model.contrast(patients[1:], patients[:1], times=5, to="RelDeath").round(3))

# %% [markdown]
# `standardize` averages over a cohort: here all 2,204 patients, once as if none had had T-cell
# depletion and once as if all had. The difference is causal only if the model holds every
# confounder.

# %%
print(model.standardize(ebmt, times=[1, 5], by="tcd", to="RelDeath"))

# %% [markdown]
# ## If the process is not Markov
#
# The predictions so far assume that only the present state matters. `markov_test` checks that:
# among patients who recover at some time, does it matter later whether they had by each landmark?

# %%
test = ms.markov_test(
    long, formula=formula, transition=3, grid=np.arange(14, 91, 4) / 365.25, seed=1
)
print(test)
test.plot(xlab="Landmark, years")[0].figure.savefig(figures / "dynamic_markov.png", dpi=150)

# %% [markdown]
# With the clock reset at recovery, the product formula no longer holds. `predict` then simulates
# each patient's paths and bootstraps the fit. `mc_se` is the error of the simulation alone, and
# `entered` says when the present state was entered.

# %%
reset = ms.mscox(formula, long, ties="breslow", clock="reset")
print(reset.predict(patients, 5, s=1, from_="PR", entered=0.1, to="RelDeath", seed=1).round(3))

# %% [markdown]
# ## Any other statistic
#
# `msboot` resamples subjects around any function of the data. Two years in, it agrees with the
# delta method.


# %%
def late_risk(fit):
    return fit.predict(patients[:1], times=5, s=2, to="RelDeath")


boot = ms.msboot(
    lambda sample: late_risk(ms.mscox(formula, sample, ties="breslow", proportional=[[2, 3]])),
    long,
    B=200,
    seed=1,
)
print(
    f"se by the bootstrap {boot.se.item():.3f}, by the delta method "
    f"{late_risk(model).se.item():.3f}"
)

# %% [markdown]
# ## Publishing the model
#
# The file holds no patient rows, and predicts exactly as the fit did.

# %%
ms.save(model, "ebmt.mstate")
print(late_risk(ms.load("ebmt.mstate")).equals(late_risk(model)))
