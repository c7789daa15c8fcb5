import numpy as np
import pytest

from tests.support import close, reference, tutorial_hazards

NAMES = ["c1_reference", "c2_reference", "c2_efron_cml_over40", "bare_aalen", "bare_greenwood"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("part", ["haz", "var_haz"])
def test_hazards_and_covariances(name, part):
    expected, ours = reference(f"ebmt3/msfit_{name}_{part}"), getattr(tutorial_hazards(name), part)
    assert ours.columns.tolist() == expected.columns.tolist()
    assert ours["time"].nunique() == 505
    close(ours[np.isin(ours["time"].round(10), expected["time"].round(10))], expected, atol=1e-12)
