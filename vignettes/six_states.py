# %% [markdown]
# # Six states, ported from R
#
# De Wreede, Fiocco and Putter (2011) introduce mstate with 2,279 transplant patients, who may have
# platelet recovery, an adverse event or both, and then relapse or die. This page takes that
# model through R's calls, for two patients of our own choosing, and then by the short route.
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
years = {"xlab": "Years since transplant", "xlim": (0, 10)}

# %% [markdown]
# ## Data

# %%
ebmt = ms.datasets.load("ebmt4")
tmat = ms.trans_mat(
    [[2, 3, 5, 6], [4, 5, 6], [4, 5, 6], [5, 6], [], []],
    names=["Tx", "Rec", "AE", "Rec+AE", "Rel", "Death"],
)
times, covs = ["rec", "ae", "recae", "rel", "srv"], ["match", "proph", "year", "agecl"]
ebmt[times] /= 365.25
long = ms.msprep([None, *times], [None, *(f"{t}.s" for t in times)], ebmt, tmat, keep=covs)
print(ms.events(long))
ms.events(long).plot().figure.savefig(figures / "six_states.png", dpi=150)

# %% [markdown]
# ## Without covariates

# %%
bare = ms.coxph("Surv(Tstart, Tstop, status) ~ strata(trans)", long, method="breslow")
msf0 = ms.msfit(bare, vartype="greenwood", trans=tmat)
pt0 = ms.probtrans(msf0, predt=0, method="greenwood")
print(pt0.summary(times=5).round(7).to_string())
msf0.plot(**years).figure.savefig(figures / "six_hazards.png", dpi=150)

# %% [markdown]
# A patient who has had the adverse event by day 100 faces another future than one who has not.

# %%
order = ["Tx", "Rec", "Rec+AE", "AE", "Rel", "Death"]
pt100 = ms.probtrans(msf0, predt=100 / 365.25, method="greenwood")
figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), sharey=True, layout="constrained")
pt0.plot(axes[0], ord=order, title="At transplant", legend=False, **years)
pt100.plot(axes[1], from_="Tx", ord=order, title="Day 100, no event", legend=False, **years)
pt100.plot(axes[2], from_="AE", ord=order, title="Day 100, adverse event", **years)
figure.savefig(figures / "six_stacked.png", dpi=150)

# %% [markdown]
# ## A Cox model by R's route
#
# Six indicators on twelve transitions make 72 coefficients.

# %%
columns = ms.expand_covs(long, covs, append=False, longnames=False).columns
full = ms.coxph(
    f"Surv(Tstart, Tstop, status) ~ {' + '.join(columns)} + strata(trans)",
    ms.expand_covs(long, covs, longnames=False),
    method="breslow",
)
patients = pd.DataFrame(
    {
        "id": ["A", "B"],
        "match": ["no gender mismatch", "gender mismatch"],
        "proph": ["yes", "no"],
        "year": ["1995-1998", "1985-1989"],
        "agecl": ["<=20", ">40"],
    }
).astype(ebmt[covs].dtypes)

newdata = patients.iloc[[0] * 12].assign(trans=range(1, 13))
newdata = ms.expand_covs(newdata, covs, longnames=False, trans=tmat)
pt = ms.probtrans(ms.msfit(full, newdata, trans=tmat), predt=0)
print(pt.summary(times=5).round(7).to_string())

# %% [markdown]
# ## The same by the short route
#
# The probabilities are the same. The errors are now the delta method's.

# %%
model = ms.mscox("match + proph + year + agecl", long, ties="breslow")
print(model.summary().pivot(index="transition", columns="covariate", values="coef").round(2))
print(model.predict(patients[:1], times=5).round(7).to_string())

curves = model.predict(patients, np.linspace(0, 10, 400))
axes = curves.plot(type="filled", ord=order, xlab=years["xlab"])
axes[0].figure.savefig(figures / "six_patients.png", dpi=150)

# %% [markdown]
# With the horizon fixed at five years, the chance of being alive without relapse changes through
# the first year, and with the state that patient A is in.

# %%
well = {"Alive without relapse": ["Tx", "Rec", "AE", "Rec+AE"]}
updated = model.predict(patients[:1], 5, s=np.linspace(0, 1, 101), from_=[1, 2, 3, 4], to=well)
ax = updated.plot(
    band=False, xlab="Years at prediction", ylab="Alive without relapse at five years"
)
ax.figure.savefig(figures / "six_updated.png", dpi=150)

# %% [markdown]
# ## Fewer coefficients
#
# At rank one, a single prognostic score acts on every transition, each time with its own weight.

# %%
print(ms.redrank("Surv(Tstart, Tstop, status) ~ match + proph + year + agecl", data=long, R=1))

# %% [markdown]
# ## Simulation
#
# Simulated paths agree with the product formula, and also tell by which route patient A gets
# somewhere.

# %%
hazards = model.msfit(patients[:1])
print(ms.mssample(hazards, tvec=[5], M=100_000, seed=1).round(3))
shares = ms.mssample(hazards, output="path", tvec=[5], M=100_000, seed=1).drop(columns="time")
routes = [
    " > ".join(tmat.states[int(s) - 1] for s in row.dropna())
    for _, row in ms.paths(tmat).iterrows()
]
print(shares.iloc[0].set_axis(routes).nlargest(6).round(3))
