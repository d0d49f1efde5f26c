"""Writes the Stata samples with pandas: one table in each release and byte order."""

import datetime

import numpy
import pandas

TABLE = pandas.DataFrame(
    {
        "name": ["Zoë", "Zoë", "Bo"],
        "year": numpy.array([1990, 1991, -3], "int16"),
        "care": pandas.Categorical(["rest", "work", "rest"]),
        "wage": numpy.array([1.5, numpy.nan, -2.25], "float32"),
        "wealth": [1e300, 0.1, numpy.nan],
        "hours": pandas.array([None, 2_000_000_000, -7], "Int32"),
        "note": ["x" * 40, "", "é"],
    }
)
for version, order in [(114, "<"), (114, ">"), (117, "<"), (118, "<"), (119, "<")]:
    long_text = {"convert_strl": ["note"]} if version > 114 else {}
    path = f"stata_{version}{'_big' * (order == '>')}.dta"
    TABLE.to_stata(path, version=version, byteorder=order, write_index=False, time_stamp=datetime.datetime(2000, 1, 1), **long_text)
