"""A window of undated data has one label, in the tables and in the warnings."""

import re

import numpy as np
import pandas as pd
import pytest

import spillover


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("wrap", "last"),
    [(np.asarray, 200), (pd.DataFrame, 199), (lambda y: pd.DataFrame(y, range(1000, 1300)), 1199)],
    ids=["array", "frame", "a frame's own index"],
)
def test_warnings_name_a_window_as_the_tables_do(wrap, last):
    y = np.random.default_rng(1).standard_normal((300, 2))
    y[100:200, 1] = 0
    with pytest.warns(Warning) as said:
        study = spillover.fit(wrap(y), "var", window=100, step=100, progress=False)
    assert study.fits.query("status == 'failed'").index.tolist() == [last]
    for texts in ([str(each.message) for each in said], study.warnings, study.total().attrs["warnings"]):
        assert re.findall(r"fits failed: (\d+)", " ".join(texts)) == [str(last)]
