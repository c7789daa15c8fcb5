"""What a new user runs first: from the tutorial's wide data to predictions with errors."""

import mstate_py as ms

ebmt = ms.datasets.load("ebmt3")
ebmt[["prtime", "rfstime"]] /= 365.25
long = ms.msprep(
    [None, "prtime", "rfstime"],
    [None, "prstat", "rfsstat"],
    ebmt,
    ms.trans_illdeath(),
    keep=["dissub", "age", "drmatch", "tcd"],
)
model = ms.mscox("dissub + age + drmatch + tcd", long, ties="breslow")
print(*model.predict(ebmt.head(1), times=[1, 5])["probability"][1::2])
