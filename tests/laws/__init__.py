"""Laws that every estimator must obey, checked under pairs of options on a small cohort.

    study.py      the cohort, and how an estimator reads it
    options.py    the table of options
    table/        the table of estimators: a module for each family, found automatically
    entries.py    what an entry of that table can say
    changes.py    what the laws do to a study
    answers.py    results as labelled numbers, and their comparison
    test_*.py     the laws

To add a model, write one file in ``table/``::

    import mstate_py as ms

    from ..entries import ERRORS, Model, NoEstimator, Waiver
    from ..options import CLUSTER, ENTRY, LANDMARK, TERMS, WEIGHTS, fitted

    SHAPE = {"weibull": fitted(shape="weibull"), "gompertz": fitted(shape="gompertz")}

    TABLE = [
        Model(
            "smooth",
            lambda study: ms.smooth(study.terms, study.data, **study.keywords),
            [SHAPE, TERMS, WEIGHTS, CLUSTER, ENTRY, LANDMARK],
            waived={
                "proportions": "A smooth hazard cannot follow the data's steps.",
                "relabel": Waiver("Bootstrap samples follow the ids.", ignoring=ERRORS),
            },
        ),
        NoEstimator("SmoothFit"),
    ]

and run ``pytest tests/laws -k smooth``. A ``Model`` predicts for patients, ``Curves`` give
probabilities for groups, and a plain ``Estimator`` gives any other numbers. The laws on weights
and clusters apply to those with these options. Wrong types and plots need no more than the entry.

Each law fits about as many cases as the product of the sizes of the two largest options, so keep
options small. Waive a law only where it cannot hold, never because the code fails it.
"""
