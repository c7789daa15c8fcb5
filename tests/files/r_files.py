"""Writes R's serialisation format, in its text form, so that the tests need no R."""

import gzip

import pandas as pd

INTEGER, REAL, TEXT, LIST = 13, 14, 16, 19


def vector(kind, values, **attributes):
    def item(value):
        if kind == TEXT:
            return (
                ["9", "-1"]
                if value is None
                else ["32777", str(len(value)), value.replace(" ", r"\040")]
            )
        return value if kind == LIST else ["NA" if pd.isna(value) else repr(value)]

    flags = kind | bool(attributes) << 9 | ("class" in attributes) << 8
    lines = [str(flags), str(len(values)), *(line for value in values for line in item(value))]
    return lines + pair_list(attributes) if attributes else lines


def pair_list(items):
    pairs = (["1026", "1", "262153", str(len(name)), name, *value] for name, value in items.items())
    return [*(line for pair in pairs for line in pair), "254"]


def texts(*values):
    return vector(TEXT, values)


def column(values):
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = [code + 1 if code >= 0 else None for code in values.cat.codes]
        return vector(
            INTEGER, codes, levels=texts(*values.cat.categories), **{"class": texts("factor")}
        )
    if values.dtype.kind == "M":
        return vector(REAL, (values - pd.Timestamp(0)).dt.days.tolist(), **{"class": texts("Date")})
    return vector({"i": INTEGER, "f": REAL}.get(values.dtype.kind, TEXT), values.tolist())


def data_frame(frame):
    tmat = getattr(frame, "tmat", None)
    attributes = {"names": texts(*frame.columns), "row.names": vector(INTEGER, [None, -len(frame)])}
    attributes["class"] = texts(*(["msdata"] if tmat else ["tbl_df", "tbl"]), "data.frame")
    if tmat:
        dimnames = vector(LIST, [texts(*tmat.states)] * 2, names=texts("from", "to"))
        cells = [None if pd.isna(k) else int(k) for k in tmat.to_matrix().to_numpy().T.ravel()]
        attributes["trans"] = vector(
            INTEGER, cells, dim=vector(INTEGER, [tmat.n_states] * 2), dimnames=dimnames
        )
    return vector(LIST, [column(values) for _, values in frame.items()], **attributes)


def write(path, lines, header=()):
    path.write_bytes(
        gzip.compress("\n".join([*header, "A", "2", "262658", "131840", *lines, ""]).encode())
    )


def write_rds(frame, path):
    write(path, data_frame(frame))


def write_rdata(path, **frames):
    objects = {name: data_frame(frame) for name, frame in frames.items()}
    write(path, pair_list({**objects, "note": texts("not a table")}), ["RDA2"])
