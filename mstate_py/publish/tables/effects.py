"""The table of a fit's ``effect``: ratios at chosen values, and within subgroups."""

from ...core.errors import MstateError
from ...core.intervals import critical_value
from ...core.tables import level_name
from ...cox.effect import Effect
from .ratios import estimate_text, ratio_heading
from .sheet import Grid, Heading, Sheet, refuse_if_long
from .wording import MISSING, Wording, p_text

_ARROW = " -> "


def effect_sheet(effect: Effect, words: Wording) -> Sheet:
    """Give each setting of the interacting covariates a section, and each value a row."""
    inner, name = effect.inner, effect.covariate
    refuse_if_long(len(inner.table))
    if words.time_unit:
        raise MstateError("A table of ratios shows no times, so leave out time_unit.")
    ends = {k: k.split(_ARROW) for k in inner.tests["transition"]}
    known = {each: list(map(level_name, own.unique())) for each, own in inner.settings.items()}
    known[name] = list(map(level_name, [*inner.table["value"].unique(), effect.reference]))
    words.check(known, dict.fromkeys(state for own in ends.values() for state in own if state))
    spanners = {k: " → ".join(map(words.state, own)) for k, own in ends.items()}
    estimate, meaning = ratio_heading(inner.ratio_name, effect.conf_int)
    grid = Grid(
        Heading(text, c) for text in spanners.values() for c in [estimate, *["p"] * words.p]
    )

    def setting(variable: str, value: object) -> str:
        return f"{words.variable(variable)}: {words.level(variable, level_name(value))}"

    label = words.variable(name)
    for k, p in zip(inner.tests["transition"], inner.tests["p"], strict=True):
        if words.p:
            grid.put(label, None, Heading(spanners[k], "p"), p_text(p))
    is_reference = inner.table["value"] == effect.reference
    rows = inner.table.assign(
        kind=is_reference.map({True: "reference", False: "ratio"}),
        margin=critical_value(effect.conf_int) * inner.table["se"],
        transitions=[(k,) for k in inner.table["transition"]],
    )
    for i, row in rows.iterrows():
        at = ", ".join(setting(each, own[i]) for each, own in inner.settings.items())
        place = f"{label} ({at})" if at else label, words.level(name, level_name(row["value"]))
        spanner = spanners[row["transition"]]
        grid.put(*place, Heading(spanner, estimate), estimate_text(row, True, words))
        if words.p and row["kind"] == "ratio":
            grid.put(*place, Heading(spanner, "p"), p_text(row["p"]))
    has_gap = rows["p"][~is_reference].isna().any() or inner.tests["p"].isna().any()
    notes = [
        meaning,
        f"Each ratio is against {setting(name, effect.reference)}",
        "NE, not estimable" * bool(rows["coef"].isna().any()),
        f"{MISSING}, no test" * bool(words.p and has_gap),
        "p is from Wald tests; beside the covariate’s name it tests all its terms at once, with "
        "any interactions" * words.p,
    ]
    return grid.sheet(f"{inner.ratio_name}s", "", notes)
