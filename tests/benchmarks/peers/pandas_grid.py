"""A pandas script that makes only the grid prices. Arguments: the ticks, and the file to write."""

import sys

import numpy as np
import pandas as pd

ticks = pd.read_csv(sys.argv[1], dtype={"pair": "category"}, parse_dates=["time"], date_format="ISO8601")
ticks["mid"] = (np.log(ticks["bid"]) + np.log(ticks["ask"])) / 2
points = pd.date_range(ticks["time"].iloc[0].ceil("30min"), ticks["time"].iloc[-1].floor("30min"), freq="30min")
at = points.as_unit("us").asi8
grid = {
    pair: np.interp(at - at[0], quotes["time"].dt.as_unit("us").astype("int64") - at[0], quotes["mid"])
    for pair, quotes in ticks.groupby("pair", observed=True)
}
pd.DataFrame(grid, index=points).to_csv(sys.argv[2], index_label="time")
print("{}")
