import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import mstate_py as ms
from tests.support import (
    ILLNESS_DEATH,
    bare_hazards,
    close,
    prothr,
    random_long,
    reference,
    small_long,
    table,
)

CYCLE = ms.trans_mat([[2, 3], [1, 3], []], ["well", "ill", "dead"])
STAYS = table(
    "id,start,stop,from,to / 1,0,2,1,2 / 1,2,5,2,1 / 1,5,9,1,3 / 2,0,3,1,2 / 2,3,7,2,3 / 3,0,10,1,0"
)
SEEDS = st.integers(0, 2**32)


def changed(frame, row, column, value):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame.infer_objects()


def test_stays_with_a_cycle():
    long = ms.from_stays(
        STAYS, CYCLE, id="id", start="start", stop="stop", from_="from", to="to", censored=0
    )
    expected = np.array([[2, 1, 0], [1, 2, 0], [2, 1, 0], [2, 0, 1], [1, 0, 2]]) / 3
    close(ms.probtrans(bare_hazards(long), 0)[1].iloc[1:6, 1:4], expected)


@pytest.mark.parametrize(
    ("column", "value", "rule"),
    [
        ("start", 3, "gap"),
        ("start", 1, "overlap"),
        ("to", 3, "after absorbing state"),
        ("from", 1, "jump"),
    ],
)
def test_a_broken_history_is_named(column, value, rule):
    with pytest.raises(ms.MstateError, match=rf"{rule}: .* 1 subject \(id 1\)"):
        ms.from_stays(changed(STAYS, 1, column, value), CYCLE)


def test_other_layouts_give_the_same_rows():
    expected, names = ms.from_stays(STAYS, CYCLE), np.array(["cens", *CYCLE.states])
    etm = STAYS.assign(**{c: names[STAYS[c]] for c in ("from", "to")}).rename(
        columns={"start": "entry", "stop": "exit"}
    )
    layouts = [
        (etm[::-1], {"censored": "cens"}),
        (etm.drop(columns="entry").rename(columns={"exit": "time"}), {"censored": "cens"}),
        (STAYS.drop(columns="from"), {}),
        (STAYS.assign(to=STAYS["to"].replace(0, np.nan)), {"censored": None}),
        (
            STAYS.assign(
                **{
                    c: pd.Timestamp("2020-01-01") + pd.to_timedelta(STAYS[c], unit="D")
                    for c in ("start", "stop")
                }
            ),
            {"origin": "2020-01-01"},
        ),
    ]
    for stays, options in layouts:
        assert_frame_equal(ms.from_stays(stays, CYCLE, **options), expected)
    from_zero = ms.TransitionMatrix({0: [1, 2], 1: [0, 2], 2: []})
    shifted = STAYS.assign(**{"from": STAYS["from"] - 1, "to": STAYS["to"] - 1})
    assert_frame_equal(ms.from_stays(shifted, from_zero, censored=-1), expected)
    with pytest.raises(ms.MstateError, match="0 is a state"):
        ms.from_stays(shifted, from_zero)
    with pytest.raises(ms.MstateError, match="'to' must hold a state.*'cens'.*censored="):
        ms.from_stays(etm, CYCLE)


@given(SEEDS)
def test_stays_and_long_data_make_a_round_trip(seed):
    long = random_long(np.random.default_rng(seed), late=True)
    assert ms.check(long).empty
    stays = ms.to_stays(ms.expand_covs(long.sample(frac=1, random_state=0), "x"))
    assert_frame_equal(ms.from_stays(stays, long.tmat, keep=["x", "group"]), long)


@given(SEEDS, st.lists(st.sampled_from([0.5, 2, 3.3, 5, 8]), min_size=1))
def test_splitting_a_stay_changes_nothing(seed, cut):
    long = random_long(np.random.default_rng(seed), late=True)
    pieces = ms.survsplit(long, cut=cut)
    for split in (pieces, pieces.sample(frac=1, random_state=0)):
        assert_frame_equal(ms.to_stays(split), ms.to_stays(long))
        assert_frame_equal(ms.events(split).frequencies, ms.events(long).frequencies)
        assert_frame_equal(ms.xsect(split, 2), ms.xsect(long, 2))
        assert_frame_equal(ms.to_stays(ms.cut_lm(split, 2, 8)), ms.to_stays(ms.cut_lm(long, 2, 8)))
        close(bare_hazards(split).var_haz, bare_hazards(long).var_haz)
        assert_frame_equal(
            ms.survfit("~ group", split).summary([1, 3], True),
            ms.survfit("~ group", long).summary([1, 3], True),
        )


def test_transitions_may_be_split_at_different_times():
    long = prothr()
    pieces = ms.survsplit(
        "Surv(Tstart, Tstop, status) ~ .", pd.DataFrame(long[long["trans"] == 1]), cut=[100, 400]
    )
    mixed = ms.as_msdata(pd.concat([pieces, pd.DataFrame(long[long["trans"] != 1])]), long.tmat)
    assert_frame_equal(ms.to_stays(mixed), ms.to_stays(long))


def test_a_changing_covariate_keeps_its_rows():
    split = ms.survsplit(small_long(), cut=[2.5], episode="period")
    stays = ms.to_stays(split).query("id == 'p04'")
    close(stays[["to", "Tstart", "Tstop", "period"]], [[0, 0, 2.5, 1], [3, 2.5, 3, 2]])
    assert_frame_equal(
        ms.from_stays(ms.to_stays(split), ILLNESS_DEATH, keep=["x", "period"]), split
    )
    with pytest.raises(ms.MstateError, match="'x.1' differs between the transitions"):
        ms.to_stays(ms.expand_covs(split, "x"), keep="x.1")


@pytest.mark.parametrize(
    ("row", "column", "value", "rule"),
    [
        (0, "Tstop", np.nan, "missing value"),
        (0, "status", 2, "status"),
        (0, "Tstart", 4, "negative length"),
        (0, "trans", 2, "forbidden move"),
        (0, "to", 1, "forbidden move"),
        (0, "status", 1, "two events"),
        (0, "Tstop", 4, "overlap"),
    ],
)
def test_check_lists_each_rule_and_every_function_applies_it(row, column, value, rule):
    long = changed(small_long(), row, column, value)
    assert ms.check(long)[["subject", "rule"]].to_numpy().tolist() == [["p04", rule]]
    readers = [
        ms.events,
        ms.to_stays,
        ms.xsect,
        ms.as_msdata,
        lambda d: ms.cut_lm(d, 1),
        lambda d: ms.lmaj(d, 1, 1),
    ]
    for read in [*readers, lambda d: ms.survfit("~ 1", d), lambda d: ms.survsplit(d, cut=1)]:
        with pytest.raises(ms.MstateError, match=f"{rule}: .*p04"):
            read(long)


def test_a_repeated_row_is_an_overlap():
    long = small_long()
    assert ms.check(pd.concat([long, long.iloc[[0]]]))["rule"].tolist() == ["overlap"]


@given(SEEDS)
def test_several_moves_at_one_time_are_followed_in_any_row_order(seed):
    tmat = ms.trans_mat([[2, 3, 4], [1, 3, 4], [1, 2, 4], []])
    stays = table(
        "id,start,stop,from,to / 1,0,2,1,3 / 1,2,2,3,2 / 1,2,2,2,1 / 1,2,4,1,2 / 1,4,4,2,4"
    )
    with pytest.warns(ms.MstateWarning, match="length zero"):
        long = ms.from_stays(stays, tmat)
    close(
        ms.to_stays(long.sample(frac=1, random_state=seed % 2**31))[["from", "to"]],
        stays[["from", "to"]],
    )


def test_cross_section_equals_rs():
    counts = ms.xsect(prothr(), 500)["state"].value_counts().sort_index()
    close(counts.reset_index(), reference("prothr/xsect500"))
    assert ms.xsect(small_long(), 4).set_index("id")["state"].to_dict() == {
        "p09": 1,
        "p11": 1,
        "p17": 2,
        "p22": 2,
        "p30": 2,
    }


def test_cutting_at_a_landmark():
    cut = ms.cut_lm(small_long(), 3, cens=6).query("id in ['p04', 'p22', 'p30']")
    expected = [[1, 3, 4, 1, 1, 0], [2, 3, 4, 1, 0, 0], [3, 4, 6, 2, 0, 4], [3, 3, 6, 3, 1, 2]]
    close(cut[["trans", "Tstart", "Tstop", "time", "status", "Tentry"]], expected)
    assert cut.tmat == ILLNESS_DEATH
