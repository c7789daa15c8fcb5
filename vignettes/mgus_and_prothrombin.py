# %% [markdown]
# # Event histories and curves
#
# Two analyses without covariate models. The first follows patients with monoclonal gammopathy
# (MGUS) to a plasma-cell malignancy (PCM) or death, as section 2 of the survival package's vignette
# on multi-state models does. The second has a cycle: prothrombin levels that fall and recover.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mstate_py as ms

figures = Path("figures")
figures.mkdir(exist_ok=True)
pd.set_option("display.width", 120, "display.max_columns", 20)

mgus = ms.datasets.load("mgus2")
mgus[["ptime", "futime"]] /= 12

# %% [markdown]
# ## Survival
#
# A status of 0 and 1 gives Kaplan-Meier curves.

# %%
survival = ms.survfit("Surv(futime, death) ~ sex", mgus)
print(survival)
print(ms.logrank_test("Surv(futime, death) ~ sex", mgus))
ax = survival.plot(xlab="Years since diagnosis")
ax.figure.savefig(figures / "mgus_survival.png", dpi=150)

# %% [markdown]
# ## Competing risks
#
# A categorical status, whose first level means censoring, gives the probability of each state. Men
# and women develop PCM at much the same rate. Yet men end up with less of it, since more of them
# die first.

# %%
mgus["time"] = np.where(mgus["pstat"] == 1, mgus["ptime"], mgus["futime"])
first = np.where(mgus["pstat"] == 1, 1, 2 * mgus["death"])
mgus["event"] = pd.Categorical.from_codes(first, ["censor", "PCM", "death"])

print(ms.pyears("Surv(time, event == 'PCM') ~ sex", mgus, scale=1))
competing = ms.survfit("Surv(time, event) ~ sex", mgus)
print(competing.rmean(20).round(2))
ax = competing.plot(xlab="Years since diagnosis", xlim=(0, 30))
ax.figure.savefig(figures / "mgus_competing.png", dpi=150)

# %% [markdown]
# ## Illness and death
#
# To follow patients beyond PCM, `tmerge` builds a row per stay. Nine patients have PCM and death in
# the same month; their PCM is put three days earlier.

# %%
same_month = (mgus["pstat"] == 1) & (mgus["ptime"] == mgus["futime"])
mgus["pcm_time"] = mgus["ptime"] - same_month * 0.1 / 12
stays = ms.tmerge(
    mgus[["id", "sex"]], mgus, "id", death="event(futime, death)", pcm="event(pcm_time, pstat)"
)
entered = np.where(stays["death"] == 1, 2, stays["pcm"])
stays["event"] = pd.Categorical.from_codes(entered, ["censor", "PCM", "death"])

illness = ms.survfit("Surv(tstart, tstop, event) ~ sex", stays, id="id")
print(illness.transitions)
ax = illness.plot(
    ord=["PCM"], xlab="Years since diagnosis", ylab="Alive with PCM", xlim=(0, 20), ylim=(0, 0.08)
)
ax.figure.savefig(figures / "mgus_pcm.png", dpi=150)

# %% [markdown]
# `from_stays` turns the same rows into long data, which every other function takes.

# %%
tmat = ms.trans_illdeath(["MGUS", "PCM", "death"])
print(ms.events(ms.from_stays(stays, tmat, to="event", censored="censor", keep="sex")).frequencies)

# %% [markdown]
# ## A reversible model
#
# In a trial of prednisone for liver cirrhosis, patients moved back and forth between a normal and a
# low prothrombin level. Some stays have length zero, and eight of those end in death. Passing the
# data through stays lets `tie_shift` keep them.

# %%
prothr = ms.datasets.load("prothr")
print(f"Broken rules: {len(ms.check(prothr))}")
long = ms.from_stays(ms.to_stays(prothr), prothr.tmat, keep="treat", tie_shift=0.5)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
ms.events(long).plot(left)
ms.survfit("~ 1", long).plot(right, type="filled", at_risk=False, xlab="Days", xlim=(0, 4000))
figure.savefig(figures / "prothr_states.png", dpi=150)
print(ms.survfit("~ treat", long).rmean(3000).round())

# %% [markdown]
# What lies ahead for a patient whose level is low on day 500? The Markov estimate pools everyone
# who is ever low. The landmark estimate uses only those who are low on that day, and needs no
# Markov assumption; it pays for that with wider intervals.

# %%
print(ms.xsect(long, 500)["state"].value_counts())
bare = ms.coxph("Surv(Tstart, Tstop, status) ~ strata(trans)", long, ties="breslow")
markov = ms.probtrans(ms.msfit(bare), predt=500)
landmark = ms.lmaj(long, s=500, from_="Low")
print(ms.elos(landmark, tau=2500))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
markov.plot(axes[0], from_="Low", type="single", title="Markov", xlab="Days", xlim=(500, 4000))
landmark.plot(axes[1], type="single", title="Landmark", xlab="Days", xlim=(500, 4000), legend=False)
figure.savefig(figures / "prothr_landmark.png", dpi=150)
