"""The table of options. An option maps the label of each of its values to a change of a study."""

import random
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from itertools import combinations, product

from .study import Study

Change = Callable[[Study], Study]
Option = Mapping[str, Change]


def fitted(**keywords: object) -> Change:
    """Add to ``study.keywords``."""
    return lambda study: replace(study, fit_options={**study.fit_options, **keywords})


def asked(**keywords: object) -> Change:
    """Add to ``study.question``."""
    return lambda study: replace(study, ask_options={**study.ask_options, **keywords})


def having(**fields: object) -> Change:
    """Set fields of the study itself."""
    return lambda study: replace(study, **fields)


ENTRY = {"on_time": having(), "late": having(late=True)}
DAY_0 = {"day_1": having(), "day_0": having(day_0=True)}
MISSING = {"complete": having(), "incomplete": having(incomplete=True)}
GROUPS = {"one_group": having(groups="1"), "groups": having(groups="z")}
TERMS = {"factor": having(terms="x + g"), "interaction": having(terms="x * z")}
TERMS_AND_STRATA = {
    **TERMS,
    "strata": having(terms="ns(x, knots=0, Boundary.knots=c(-1, 1)) + strata(z)"),
}

TIES = {"efron": fitted(ties="efron"), "breslow": fitted(ties="breslow")}
WEIGHTS = {
    "unweighted": fitted(),
    "counts": fitted(weights="count", robust=False),
    "sampling": fitted(weights="inverse"),
    "whole_sampling": fitted(weights="count", robust=True),
}
COUNTS = {"unweighted": fitted(), "counts": fitted(weights="count")}
CLUSTER = {"independent": fitted(), "centres": fitted(cluster="centre")}
SUBSET = {"all_rows": fitted(), "subset": fitted(subset="chosen")}

LANDMARK = {"from_start": asked(s=0, from_="well"), "landmark": asked(s=2, from_="ill")}
FORM = {"product": asked(form="product"), "exponential": asked(form="exponential")}
BAND = {"pointwise": asked(), "band": asked(band=True)}


@cache
def covering_pairs(sizes: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Choose few rows of values, such that any two values of any two options meet in one."""
    if len(sizes) <= 2:
        return list(product(*map(range, sizes)))
    values = [(option, value) for option, size in enumerate(sizes) for value in range(size)]
    unmet = {(a, b) for a, b in combinations(values, 2) if a[0] != b[0]}
    rng, rows = random.Random(0), []
    while unmet:
        pair = dict(min(unmet))
        candidates = [
            tuple(pair.get(option, int(rng.random() * size)) for option, size in enumerate(sizes))
            for _ in range(100)
        ]
        best = max(candidates, key=lambda row: len(unmet & set(combinations(enumerate(row), 2))))
        unmet -= set(combinations(enumerate(best), 2))
        rows.append(best)
    return rows
