import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import close, ebmt_long, mgus

FOLDER = Path(__file__).parent
KEPT = FOLDER / "version1"
PATIENTS = pd.DataFrame(
    {
        "dissub": ["CML", "AML"],
        "tcd": ["TCD", "No TCD"],
        "age": ">40",
        "x": [0.3, 5.5],
        "sex": ["M", "F"],
        "hgb": 12,
    }
)


def long():
    return (
        ebmt_long()
        .query("id <= 400")
        .assign(x=lambda d: d["id"] % 7, name=lambda d: "patient " + d["id"].astype(str))
    )


MODELS = {
    "markov": lambda: ms.mscox(
        "dissub + ns(x, df=2) + I(x - mean(x) > 1):age + offset(x / 50) + strata(tcd)",
        long(),
        proportional=[2, 3],
        common={"dissub": [2, 3]},
        cluster="name",
    ),
    "reset": lambda: ms.mscox(
        "tcd + poly(x, 2)", long(), "breslow", "reset", only={3: "log(prtime)"}
    ),
    "crr": lambda: ms.crr(
        "Surv(etime, event) ~ sex + scale(hgb)",
        mgus().assign(name=lambda d: "patient " + d["id"].astype(str)),
        "pcm",
        "censor",
        tf={"sex": np.sqrt},
        subset="name != 'patient 3'",
    ),
}


def few():
    return mgus().query("id <= 250").assign(centre=lambda d: d["id"] % 40)


def incidence(method, reduction=None):
    formula = "Surv(etime, event) ~ sex"
    return lambda: ms.cif_regression(
        formula, few(), "death", method, cencode="censor", reduction=reduction
    )


MODELS |= {
    "crr_clustered": lambda: ms.crr(
        "Surv(etime, event) ~ sex + hgb", few(), "death", "censor", cluster="centre"
    ),
    "crr_strata": lambda: ms.crr(
        "Surv(etime, event) ~ hgb + strata(sex)", few(), "death", "censor", tf={"I(hgb > 12)": "t"}
    ),
    "coxph": lambda: ms.coxph(
        "Surv(hgb, futime + 20, death) ~ ns(hgb, df=2) + strata(sex) + offset(hgb / 50)",
        few(),
        weights=1 + few()["centre"] / 7,
    ),
    "cif_multistate": incidence("multistate"),
    "cif_finegray": incidence("finegray"),
    "cif_offset": incidence("offset"),
    "cif_poisson": incidence("reduction"),
    "cif_nonparametric": incidence("reduction", "nonparametric"),
    "cif_pooled": incidence("reduction", {"method": "pooled", "link": "logit", "tf": {"sex": "t"}}),
}


def visits():
    rows = ms.to_stays(long()).assign(state=lambda d: d["from"], time=lambda d: d["Tstart"])
    ends = rows.drop_duplicates("id", keep="last")
    return pd.concat(
        [rows, ends.assign(time=ends["Tstop"], state=ends[["to", "from"]].max(axis=1))]
    )


# What made the other files of version 2. These kinds are saved and loaded in their own tests.
OTHER_KINDS = {
    "penalised": lambda: ms.coxph("Surv(futime, death) ~ sex + pspline(hgb, df=2)", few()),
    "frailty": lambda: ms.coxph("Surv(futime, death) ~ sex + frailty(centre, theta=0.2)", few()),
    "random": lambda: ms.mscox("tcd", long(), random="age"),
    "landmark": lambda: ms.landmark_model("tcd", long(), [0.05, 0.1, 0.15], 2),
    "parametric": lambda: ms.msparam(
        "tcd", long(), baseline={1: "spline", 2: "weibull", 3: "gompertz"}
    ),
    "visits": lambda: ms.mspanel("tcd", visits(), long().tmat, exact=3, cuts={3: 0.5}),
}


def predictions(model):
    if isinstance(model, ms.CoxFit) and not isinstance(model, ms.MsCox):
        return model.predict(PATIENTS, [60, 240], s=20)
    if not isinstance(model, ms.MsCox | ms.MsParam | ms.MsPanel | ms.LandmarkModel):
        return model.predict(PATIENTS, [60, 240])
    return model.predict(PATIENTS, [1, 2], s=0.1, M=500, B=4, seed=1)


def saved(name, folder):
    model, path = MODELS[name](), folder / f"{name}.mstate"
    ms.save(model, path, B=4 if name == "reset" else None)
    return model, path


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(entries["model.json"])
    change(document, entries)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (entries | {"model.json": json.dumps(document)}).items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_predicts_exactly_as_before(name, tmp_path):
    model, path = saved(name, tmp_path)
    loaded = ms.load(path)
    assert predictions(loaded).equals(predictions(model))
    assert repr(loaded) == repr(model)
    if getattr(model, "reduction", None):
        assert repr(loaded.reduction) == repr(model.reduction)
        assert loaded.reduction.to_frame().equals(model.reduction.to_frame())
    assert b"patient" not in zipfile.ZipFile(path).read("model.json")
    ms.save(loaded, tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == path.read_bytes()
    with pytest.raises(ms.MstateError, match="needs the fitted rows"):
        ms.cox_zph(loaded)


@pytest.mark.parametrize(
    "path",
    sorted(FOLDER.glob("version*/*.mstate")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_earlier_files_open_for_good(path):
    """These files and their tables must never be rewritten."""
    found = predictions(ms.load(path))
    expected, name = pd.read_csv(path.with_suffix(".csv")), path.stem.removesuffix("_published")
    # Simulation may follow NumPy's random streams, so it is held only to its Monte Carlo error.
    close(
        found["probability"],
        expected["probability"],
        rtol=1e-10,
        atol=0.08 if name == "reset" else 0,
    )
    if name != "reset":
        close(found["se"], expected["se"], rtol=1e-10)


def test_a_version_1_file_says_what_its_robust_errors_lack(tmp_path):
    model = ms.load(KEPT / "markov.mstate")
    assert "robust only in the coefficients; refitting mends this" in repr(model)
    assert "format 1" not in repr(ms.load(KEPT / "reset.mstate"))
    ms.save(model, tmp_path / "again")
    assert repr(ms.load(tmp_path / "again")) == repr(model)


def test_a_loaded_cox_fit_gives_what_r_users_ask_for(tmp_path):
    fit, path = saved("coxph", tmp_path)
    loaded, rows = ms.load(path), few().dropna(subset="hgb")
    for reference in ("strata", "sample", "zero"):
        assert loaded.linear_predictor(rows, reference).equals(
            fit.linear_predictor(rows, reference)
        )
    assert loaded.expected_events(rows).equals(fit.expected_events(rows))
    assert len(loaded.basehaz().merge(fit.basehaz())) == len(loaded.basehaz()) > 100


@pytest.mark.parametrize("strata", ["trans", "to", "trans, dissub"])
def test_msfit_takes_a_loaded_cox_fit(strata, tmp_path):
    fit = ms.coxph(f"Surv(Tstart, Tstop, status) ~ tcd + strata({strata})", long())
    ms.save(fit, tmp_path / "fit")
    loaded, rows = ms.load(tmp_path / "fit"), pd.DataFrame({"trans": [1, 2, 3], "tcd": "TCD"})
    if "dissub" in strata:
        with pytest.raises(ms.MstateError, match="needs the column 'dissub'"):
            ms.msfit(loaded, rows)
    found, expected = (ms.msfit(each, rows.assign(dissub="CML")) for each in (loaded, fit))
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), rtol=1e-12)


def test_means_and_contrasts_of_a_loaded_model(tmp_path):
    model, path = saved("markov", tmp_path)
    assert repr(ms.load(path).standardize(PATIENTS, 2, by="tcd")) == repr(
        model.standardize(PATIENTS, 2, by="tcd")
    )
    with pytest.raises(ms.MstateError, match="saved with 4 bootstrap fits.*B=4"):
        ms.load(saved("reset", tmp_path)[1]).predict(PATIENTS, 1)


def test_nothing_in_a_file_is_run(tmp_path):
    target = tmp_path / "made"

    def with_code(document, entries):
        document["formula"] = document["design"]["columns"][0]["parts"][0][0] = (
            f"I(open('{target}', 'w'))"
        )

    with pytest.raises(ms.MstateError, match="formulas do not offer"):
        predictions(ms.load(rewritten(saved("markov", tmp_path)[1], with_code)))

    class Payload:
        def __reduce__(self):
            return open, (str(target), "w")

    def with_pickle(document, entries):
        np.save(buffer := io.BytesIO(), np.array([Payload()]))
        entries["arrays/0.npy"] = buffer.getvalue()

    with pytest.raises(ms.MstateError, match="damaged"):
        ms.load(rewritten(saved("markov", tmp_path)[1], with_pickle))
    assert not target.exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d, _: d.update(version=3), "version 3, from a newer mstate-py"),
        (lambda d, _: d.update(kind="forest"), "kind 'forest'.*Upgrade"),
        (lambda d, _: d.update(form="other"), "damaged"),
        (lambda d, _: d["first_entry"].append(0), "damaged"),
        (lambda d, _: d["coefficients"][0].update(column=-1), "damaged"),
        (lambda d, _: d["influence"]["chains"][1].pop(), "damaged"),
        (lambda d, _: d["influence"]["chains"][0][0].update(columns=[10**6]), "damaged"),
        (lambda d, _: d["baselines"].pop(), "damaged"),
        (lambda d, _: d.pop("states"), "damaged"),
        (lambda d, _: d["transitions"].append([0, 7]), "damaged"),
        (lambda d, _: d["transitions"].append([0, 0]), "damaged"),
        (lambda d, _: d["baselines"][0]["columns"].append(10**6), "damaged"),
        (lambda d, _: d["baselines"][0].update(hazard=d["coef"]), "damaged"),
    ],
)
def test_newer_and_inconsistent_files_are_refused(change, message, tmp_path):
    with pytest.raises(ms.MstateError, match=message):
        ms.load(rewritten(saved("markov", tmp_path)[1], change))


def test_damage_never_changes_a_prediction(tmp_path):
    model, path = saved("crr", tmp_path)
    whole, refused = path.read_bytes(), 0
    flipped = (
        whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :] for i in range(0, len(whole), 97)
    )
    for content in (b"", b"id,time\n", whole[:-30], *flipped):
        path.write_bytes(content)
        try:
            assert predictions(ms.load(path)).equals(predictions(model))
        except ms.MstateError:
            refused += 1
    assert refused > 50


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    _, path = saved("crr", tmp_path)
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        ms.save(MODELS["markov"](), path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]
