"""Converting a document of version 1, which knew ``mscox`` and ``crr``, to version 2."""

from .saved import Document, Saved

_ROBUST = "its prediction errors are robust only in the coefficients; refitting mends this"


def converted(saved: Saved) -> Document:
    """Fill in what version 1 lacks, so that the model gives the numbers that it gave then."""
    own = _mscox(saved) if saved["kind"].choice("mscox", "crr") == "mscox" else _crr(saved)
    return {**saved.mapping(), "influence": None, "first_entry": [], **own}


def _mscox(saved: Saved) -> Document:
    present = {each["stratum"].whole() for each in saved["baselines"].each()}
    ends = enumerate(saved["follow_up"].each())
    # The errors of a model that is not Markov come from its refits, and need no influence.
    has_entry = any(names.texts() for names in saved["entry_columns"].each())
    is_markov = saved["clock"].text() == "forward" and not has_entry
    is_robust = is_markov and saved.get("robust_var") is not None
    return {
        "follow_up": [end.finite() if q in present else None for q, end in ends],
        "form": "product",
        "counts_zero": False,
        "cause": None,
        "events": [],
        "notes": [f"Saved in format 1, so {_ROBUST}"] if is_robust else [],
    }


def _crr(saved: Saved) -> Document:
    cause, baseline = saved["cause"].text(), saved["baseline"]
    columns = range(len(saved["design"]["columns"].each()))
    return {
        "states": [f"not {cause}", cause],
        "transitions": [[0, 1]],
        "clock": "forward",
        "coefficients": [{"column": j, "transitions": [0]} for j in columns],
        "baseline_groups": [0],
        "entry_columns": [[]],
        "strata": [],
        "follow_up": [baseline["last_time"].finite()],
        "unseen": [],
        "form": "exponential",
        "counts_zero": True,
        "baselines": [{"group": 0, "stratum": 0, **baseline.mapping()}],
        # Every such fit has a sandwich variance, and the file does not say of which units.
        "notes": [f"Saved in format 1, so if it had clusters or sampling weights, {_ROBUST}"],
    }
