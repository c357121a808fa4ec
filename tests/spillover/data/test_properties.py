"""The reader returns the truth or refuses.

DEMCMC_TEST_TABLES sets how many files it is tried on, and DEMCMC_TEST_SEED the seed of the first.
"""

import os

import numpy as np
import pandas as pd

from demcmc.errors import InputError
from spillover.data.load import load_table
from tests.spillover.data.messy import case

TABLES = int(os.environ.get("DEMCMC_TEST_TABLES", 150))
SEED = int(os.environ.get("DEMCMC_TEST_SEED", 0))


def is_true(table, truth):
    """A lone series may be named by whatever stands above it."""
    unnamed = table.names[:1] if truth.shape[1] == 1 else tuple(f"y{i + 1}" for i in range(truth.shape[1]))
    if table.names != unnamed and sorted(table.names) != sorted(truth):
        return False
    values = truth if table.names == unnamed else truth[list(table.names)]
    dates = truth.index.to_numpy() if isinstance(truth.index, pd.DatetimeIndex) else None
    is_same = values.shape == table.values.shape and np.allclose(table.values, values, 0, 1e-9, equal_nan=True)
    return is_same and np.array_equal(table.dates, dates)


def test_a_messy_file_gives_the_truth_or_a_refusal(tmp_path):
    verdicts = {}
    for seed in range(SEED, SEED + TABLES):
        text, keys, truth = case(seed)
        (tmp_path / "data.csv").write_bytes(text.encode())
        try:
            verdicts[seed] = is_true(load_table({"path": "data.csv", **keys}, tmp_path), truth)
        except InputError:
            continue
    print(f"{len(verdicts):,} of {TABLES:,} files were read, and the others refused.")
    assert [seed for seed, verdict in verdicts.items() if not verdict] == []
    assert len(verdicts) > TABLES / 2
