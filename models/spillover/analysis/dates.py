"""Real dates beside the text that labels days and windows."""

import numpy as np
import xarray as xr


def with_dates(answer: xr.Dataset) -> xr.Dataset:
    """With a coordinate `date` along `day`, or else along `window`; where it has both, also `window_date`."""
    dated = [dim for dim in ("day", "window") if dim in answer.indexes and answer[dim].dtype.kind in "UOT"]
    return answer.assign_coords(
        {
            name: (dim, np.array(answer[dim].values.tolist(), "datetime64[us]"))
            for name, dim in zip(("date", "window_date"), dated, strict=False)
        }
    )
