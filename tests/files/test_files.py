import gzip
import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import mstate_py as ms
from tests.files import r_files
from tests.support import EBMT, close, ebmt_wide, mgus, prothr

TIME, STATUS = [None, "prtime", "rfstime"], [None, "prstat", "rfsstat"]
LEVELS = ["None", "Anti-ß", "Zoë's"]


def trial():
    """Ids with leading zeros, missing values, and levels whose order is not the alphabet's."""
    wide = ebmt_wide().head(150)
    return wide[[*TIME[1:], *STATUS[1:]]].assign(
        id=[f"{i:04d}" for i in wide["id"]],
        therapy=pd.Categorical.from_codes(wide["dissub"].cat.codes, LEVELS),
        dose=(wide["id"] % 9 * 0.25).where(wide["id"] % 20 > 0),
    )


def same_analysis(data, ordered=False, levels=LEVELS):
    def analyse(wide, therapy):
        long = ms.msprep(TIME, STATUS, wide, EBMT, id="id", keep=["therapy", "dose"])
        assert long["id"][0] == "0001"
        return ms.mscox(f"{therapy} + dose", long).summary().iloc[:, 2:]

    therapy = "therapy" if ordered else f"factor(therapy, levels=c{tuple(levels)})"
    close(analyse(data, therapy), analyse(trial(), "therapy"))


def as_csv(**options):
    return trial().to_csv(**{"index": False, "lineterminator": "\n", **options})


def padded(text):
    return "\n".join(" " + line.replace(",", " ,  ") + "\xa0" for line in text.splitlines())


TEXTS = {
    "clean": lambda: as_csv().encode(),
    "byte-order mark": lambda: as_csv(lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda: as_csv(sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda: as_csv().encode("utf-16-be"),
    "old line ends": lambda: as_csv(lineterminator="\r").encode(),
    "decimal commas": lambda: as_csv(sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda: as_csv(decimal=",").encode(),
    "sep= line": lambda: ("sep=|\n" + as_csv(sep="|")).encode(),
    "write.csv": lambda: trial().set_axis(range(1, 151)).to_csv(na_rep="NA", quoting=2).encode(),
    "write.table": lambda: (
        trial().set_axis(range(1, 151)).to_csv(sep=" ", na_rep="NA", index_label=False).encode()
    ),
    "title": lambda: (
        "Trial 7, final export\nMade on,2020-01-31,,,,,\n,,,,,,\n" + as_csv()
    ).encode(),
    "empty rows": lambda: as_csv().replace("\n", "\n\n,,,,,,\n").encode(),
    "trailing separators": lambda: as_csv().replace("\n", ",\n").encode(),
    "spaces": lambda: padded(as_csv()).encode(),
    "dots for missing": lambda: as_csv(na_rep=".").encode(),
    "compressed": lambda: gzip.compress(as_csv().encode()),
}


def read(tmp_path, content, **options):
    path = tmp_path / "data.csv"
    path.write_bytes(
        content if isinstance(content, bytes) else content.replace(" / ", "\n").encode()
    )
    return ms.read_data(path, **options)


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(form, tmp_path):
    data = read(tmp_path, TEXTS[form]())
    assert data.columns.tolist() == trial().columns.tolist()
    same_analysis(data)


def test_a_windows_code_page_is_read_aloud(tmp_path):
    with pytest.warns(ms.MstateWarning, match="Windows-1252.*encoding="):
        same_analysis(read(tmp_path, as_csv().encode("cp1252")))
    same_analysis(read(tmp_path, as_csv().encode("mac_roman"), encoding="mac_roman"))


def test_workbooks(tmp_path):
    path, messy = tmp_path / "data.xlsx", trial().astype(object).fillna("NA")
    messy.loc[3, "dose"] = f" {messy.loc[3, 'dose']} "
    with pd.ExcelWriter(path) as book:
        pd.DataFrame([["Trial 7"]]).to_excel(book, sheet_name="data", header=False, index=False)
        messy.rename(columns=" {} ".format).to_excel(
            book, sheet_name="data", index=False, startrow=3, startcol=1
        )
        pd.DataFrame({"day": [pd.Timestamp("2020-04-03"), None], "on": [True, False]}).to_excel(
            book, sheet_name="other", index=False
        )
    with pytest.raises(ms.MstateError, match="sheets 'data', 'other'. Choose one with sheet="):
        ms.read_data(path)
    same_analysis(ms.read_data(path, sheet="data"))
    assert ms.read_data(path, sheet=2).iloc[0].tolist() == [pd.Timestamp("2020-04-03"), True]


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_value_labels(suffix, tmp_path):
    path = tmp_path / f"data.{suffix}"
    coded = trial().assign(therapy=lambda d: d["therapy"].cat.codes.astype(int) * 2 + 1)
    labels = {
        "therapy": dict(zip((1, 3, 5), LEVELS, strict=True)),
        "prstat": {1: "a: yes", 0: "b: no"},
        "rfsstat": {0: "well", 1: "failed"},
    }
    getattr(pyreadstat, f"write_{suffix}")(coded, str(path), variable_value_labels=labels)
    data = ms.read_data(path)
    assert data["rfsstat"].cat.categories.tolist() == ["well", "failed"]
    same_analysis(pickle.loads(pickle.dumps(data.merge(data[["id"]]))), ordered=True)
    close(
        ms.coxph("Surv(rfstime, rfsstat) ~ dose", data).coef,
        ms.coxph("Surv(rfstime, rfsstat) ~ dose", trial()).coef,
    )
    assert ms.survfit("Surv(rfstime, rfsstat) ~ 1", data).states == ("event-free",)
    assert ms.cuminc("rfstime", "rfsstat", data).states == ("event-free", "failed")


def test_a_partly_labelled_column_keeps_its_numbers(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"age": [40.0, 999]}),
        str(tmp_path / "a.sav"),
        variable_value_labels={"age": {999: "unknown"}},
    )
    with pytest.warns(ms.MstateWarning, match="999 = unknown"):
        assert ms.read_data(tmp_path / "a.sav")["age"].tolist() == [40, 999]


def test_sas_and_parquet(tmp_path):
    plain = trial().assign(
        therapy=lambda d: d["therapy"].cat.rename_categories(["None", "A", "B"]).astype(str)
    )
    pyreadstat.write_xport(plain, str(tmp_path / "data.xpt"))
    same_analysis(ms.read_data(tmp_path / "data.xpt"), levels=["None", "A", "B"])
    trial().to_parquet(tmp_path / "data.parquet")
    same_analysis(ms.read_data(tmp_path / "data.parquet"), ordered=True)


def test_rs_files(tmp_path):
    plain = trial().assign(
        therapy=lambda d: d["therapy"].cat.rename_categories(["None", "B 1", "A"]),
        day=pd.Timestamp("2020-04-03"),
    )
    r_files.write_rds(plain, tmp_path / "data.rds")
    r_files.write_rdata(tmp_path / "both.RData", wide=plain, long=prothr())
    for data in (
        ms.read_data(tmp_path / "data.rds"),
        ms.read_data(tmp_path / "both.RData", name="wide"),
    ):
        same_analysis(data, ordered=True)
        assert data["day"][0] == plain["day"][0]
    long = ms.read_data(tmp_path / "both.RData", name="long")
    assert long.tmat == prothr().tmat
    close(ms.mscox("treat", long).coef, ms.mscox("treat", prothr()).coef)
    with pytest.raises(ms.MstateError, match="'wide', 'long'. Choose one with name="):
        ms.read_data(tmp_path / "both.RData")


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        (
            "a,b / 1,03/04/2020",
            "'03/04/2020' on line 2.*dayfirst=",
            {"dayfirst": True},
            [pd.Timestamp("2020-04-03")],
        ),
        ("a,b / 1,03/04/2020", "dayfirst=", {"dayfirst": False}, [pd.Timestamp("2020-03-04")]),
        (
            "a,b / 1,Oral / 2,oral / 3,Oral",
            "'oral' on line 3.*case='merge'",
            {"case": "merge"},
            ["Oral"] * 3,
        ),
        ("a,b / 1,Aa / 2,AA", "case='keep'", {"case": "keep"}, ["Aa", "AA"]),
        ("a\tb / 1\t1,234", "decimal or thousands", {"decimal": "."}, [1234]),
        ("a;b / 1;1.234", "decimal or thousands", {"decimal": "."}, [1.234]),
        ("a,b / 1,13/04/20", "century.*as_text=", {"as_text": "b"}, ["13/04/20"]),
        ("1,2 / 3,4", "header=", {"header": ["a", "b"]}, [2, 4]),
    ],
)
def test_what_is_ambiguous_names_the_argument_that_settles_it(
    text, message, options, expected, tmp_path
):
    with pytest.raises(ms.MstateError, match=message):
        read(tmp_path, text)
    assert read(tmp_path, text, **options)["b"].tolist() == expected


def test_the_file_itself_can_settle_it(tmp_path):
    data = read(tmp_path, "a;b;c;d;e / 13/04/2020;03/04/2020;1.234;0,5;03APR2020")
    assert data.iloc[0, 1:].tolist() == [
        pd.Timestamp("2020-04-03"),
        1234,
        0.5,
        pd.Timestamp("2020-04-03"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c / 1,2,3 / 4,5", "Line 3 has 2 fields"),
        ("a,b / 1,2 / 3,4,5 / 6,7", "Line 3 has 3 fields"),
        ("a,a / 1,2", "Two columns are called 'a'"),
        ('a,b / 1,"x / 2,y', "quote is not closed"),
        ("a,b / 1,2020-02-30", "'2020-02-30' on line 2, which is no date"),
        ("a,b / 1,13/04/2020 / 2,04/13/2020", "other way round"),
        ("", "holds no table"),
    ],
)
def test_damage_is_named(text, message, tmp_path):
    with pytest.raises(ms.MstateError, match=message):
        read(tmp_path, text)


def test_what_is_left_out_or_left_as_text_is_said(tmp_path):
    rows = " / ".join(f"{i},{i},x" for i in range(1, 9))
    with pytest.warns(ms.MstateWarning) as caught:
        data = read(tmp_path, f"id,t,g / ,(days), / {rows} / Total,36, / Exported by the registry")
    assert data["t"].tolist() == list(range(1, 9))
    assert len(caught) == 3
    with pytest.warns(ms.MstateWarning, match="'unknown' on line 10.*na_values="):
        read(tmp_path, f"id,t,g / {rows} / 9,unknown,x")
    assert np.isnan(read(tmp_path, f"id,t,g / {rows} / 9,unknown,x", na_values="unknown")["t"][8])


def test_missing_files_readers_and_options(tmp_path, monkeypatch):
    (tmp_path / "data.sav").write_text("not SPSS")
    for call, message in [
        (lambda: ms.read_data(tmp_path / "dat.sav"), "Did you mean 'data.sav'"),
        (lambda: ms.read_data(tmp_path / "data.sav"), "may be damaged"),
        (lambda: ms.read_data(tmp_path / "data.sav", sep=";"), "sep= does not apply"),
    ]:
        with pytest.raises(ms.MstateError, match=message):
            call()
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ms.MstateError, match="pip install pyreadstat"):
        ms.read_data(tmp_path / "data.sav")


CONVERSIONS = {
    "polars": lambda d: pl.from_pandas(pd.DataFrame(d)).with_columns(
        [
            pl.col(n).cast(pl.Enum(list(v.cat.categories)))
            for n, v in d.select_dtypes("category").items()
        ]
    ),
    "arrow": lambda d: pa.Table.from_pandas(pd.DataFrame(d), preserve_index=False),
    "arrow dtypes": lambda d: pa.Table.from_pandas(pd.DataFrame(d), preserve_index=False).to_pandas(
        types_mapper=pd.ArrowDtype, ignore_metadata=True
    ),
    "nullable": lambda d: pd.DataFrame(d).convert_dtypes(),
}
COMPETING = "Surv(etime, cause) ~ sex + hgb"
CALLS = {
    "msprep": lambda to, long, tmat, wide: ms.events(
        ms.msprep(TIME, STATUS, to(trial()), EBMT, id="id", keep="therapy")
    ),
    "stays": lambda to, long, tmat, wide: ms.from_stays(
        to(ms.to_stays(long, trans=tmat)), tmat, keep="treat"
    ),
    "check": lambda to, long, tmat, wide: ms.check(long, tmat),
    "as_msdata": lambda to, long, tmat, wide: ms.survsplit(ms.as_msdata(long, tmat), cut=500),
    "expand_covs": lambda to, long, tmat, wide: ms.expand_covs(long, "treat", False, trans=tmat),
    "landmarks": lambda to, long, tmat, wide: ms.xsect(
        to(ms.cut_lm(long, 500, trans=tmat)), 600, tmat
    ),
    "tmerge": lambda to, long, tmat, wide: ms.tmerge(
        wide, wide, "id", dead="event(futime, death)", pcm="tdc(ptime, pstat, 0)"
    )[["dead", "pcm"]],
    "survsplit": lambda to, long, tmat, wide: ms.survsplit("Surv(futime, death) ~ age", wide, 60),
    "msfit": lambda to, long, tmat, wide: ms.msfit(
        ms.coxph("Surv(Tstart, Tstop, status) ~ treat + strata(trans)", long),
        to(pd.DataFrame({"trans": [1, 2, 3, 4], "treat": "Placebo"})),
        trans=tmat,
    ),
    "predict": lambda to, long, tmat, wide: ms.mscox(
        "treat", long, cluster="id", trans=tmat
    ).predict(to(prothr().head(1)), 900),
    "lmaj": lambda to, long, tmat, wide: ms.lmaj(long, 500, 1, trans=tmat),
    "markov_test": lambda to, long, tmat, wide: ms.markov_test(
        long, "id", "treat", 1, [500], 10, seed=1, trans=tmat
    ),
    "redrank": lambda to, long, tmat, wide: ms.redrank("treat", data=long, trans=tmat),
    "msboot": lambda to, long, tmat, wide: ms.msboot(lambda d: d["status"].sum(), long, seed=1),
    "survfit": lambda to, long, tmat, wide: ms.survfit("Surv(etime, event) ~ sex", wide),
    "survfit of long data": lambda to, long, tmat, wide: ms.survfit("~ treat", long, trans=tmat),
    "logrank": lambda to, long, tmat, wide: ms.logrank_test("Surv(futime, death) ~ sex", wide),
    "pyears": lambda to, long, tmat, wide: ms.pyears("Surv(futime, death) ~ sex", wide),
    "cuminc": lambda to, long, tmat, wide: ms.cuminc("etime", "cause", wide, "sex"),
    "gray": lambda to, long, tmat, wide: ms.gray_test("etime", "cause", wide, "sex"),
    "crr": lambda to, long, tmat, wide: ms.crr(COMPETING, wide).predict(to(mgus().head(2)), 100),
    "finegray": lambda to, long, tmat, wide: ms.finegray(COMPETING, wide)[["fgstop", "fgwt"]],
    "crprep": lambda to, long, tmat, wide: ms.crprep("etime", "cause", wide),
    "cif_regression": lambda to, long, tmat, wide: ms.cif_regression(
        "Surv(etime, cause) ~ sex", wide, 1, 2
    ),
}


@pytest.mark.parametrize("kind", CONVERSIONS)
@pytest.mark.parametrize("name", CALLS)
def test_every_kind_of_table_gives_the_same_result(name, kind):
    def run(to):
        found = CALLS[name](to, to(prothr()), prothr().tmat, to(mgus().head(300)))
        found = found if isinstance(found, pd.DataFrame) else found.to_frame()
        return pd.DataFrame(found).reset_index(drop=True).astype(object)

    assert_frame_equal(run(CONVERSIONS[kind]), run(pd.DataFrame))
