"""What the laws do to a study."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .study import Study


def shuffle(study: Study) -> Study:
    return replace(study, is_shuffled=True)


def relabel(study: Study) -> Study:
    """Give the subjects texts for ids, which sort in another order."""
    ids = [f"no. {37 * subject % 101}" for subject in study.stays["id"]]
    return replace(study, changed_stays=study.stays.assign(id=ids))


def index(study: Study) -> Study:
    return replace(study, is_indexed=True)


def unit(study: Study) -> Study:
    return replace(study, unit=1 / 365.25)


def rename(study: Study) -> Study:
    return replace(study, names={"well": "A", "ill": "stage 2", "dead": "Über", "cured": "B"})


def renumber(study: Study) -> Study:
    return replace(study, states=("dead", "ill", "cured", "well"))


def reference(study: Study) -> Study:
    """Reverse the levels of the factors, which makes the rare level the reference."""
    stays = study.stays.copy()
    for name in ("z", "g"):
        stays[name] = stays[name].cat.reorder_categories(stays[name].cat.categories[::-1])
    return replace(study, changed_stays=stays)


def split(study: Study) -> Study:
    """Cut two rows in three in the middle, which is a time of events for about half of them."""
    stays = study.stays
    is_cut = (stays["stop"] > stays["start"]) & (np.arange(len(stays)) % 3 > 0)
    middle = (stays["start"] + stays["stop"]) / 2
    before = stays.assign(stop=middle, to="censored")[is_cut]
    after = stays.assign(start=middle.where(is_cut, stays["start"]))
    both = pd.concat([before, after]).sort_index(kind="stable").reset_index(drop=True)
    return replace(study, changed_stays=both)


def copies(study: Study, how_many: int | pd.Series) -> Study:
    """Replace each subject by fewer than ten copies, which have ids of their own."""
    stays = study.stays.loc[study.stays.index.repeat(how_many)]
    stays = stays.assign(id=10 * stays["id"] + stays.groupby(level=0).cumcount())
    return replace(study, changed_stays=stays.reset_index(drop=True))


def reweigh(study: Study, factor: float | pd.Series) -> Study:
    """Multiply the weights, which are 1 if the study has none."""
    name = study.fit_options.get("weights")
    weights = factor * (study.stays[name] if name else 1.0)
    return replace(
        study,
        changed_stays=study.stays.assign(inverse=weights),
        fit_options={**study.fit_options, "weights": "inverse"},
    )


def twins(study: Study) -> Study:
    """Make two groups ``z`` of the very same subjects."""
    stays = copies(study, 2).stays
    group = pd.Categorical.from_codes(stays["id"] % 2, ["no", "yes"])
    return replace(study, changed_stays=stays.assign(z=group), groups="z")
