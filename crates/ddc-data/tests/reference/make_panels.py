"""Writes one panel of buses as a clean file, and as pandas, polars, openpyxl and xlwt save it.

Run it in this folder, and then make_panels.R.
"""

import datetime
import decimal
import pathlib
import random

import openpyxl
import pandas
import polars
import xlwt

FOLDER = pathlib.Path("panels")
STAMP = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)


def clean_panel() -> pandas.DataFrame:
    """Five buses, whose wear in tenths lies on the edges of its bins. The last starts late."""
    generator = random.Random(0)
    rows = []
    for bus in range(1, 6):
        tenths = 0
        for month in range(3 * (bus == 5), 26):
            is_replaced = generator.random() < 0.02 * tenths
            rows.append((5290 + bus, month, tenths / 10, int(is_replaced)))
            tenths = min((0 if is_replaced else tenths) + generator.choice([0, 1, 1, 2]), 19)
    return pandas.DataFrame(rows, columns=["bus", "period", "wear", "replaced"])


def write_text(dated: pandas.DataFrame) -> None:
    dated.to_csv(FOLDER / "pandas.csv.gz", compression={"method": "gzip", "mtime": 0})
    dated.to_csv(FOLDER / "pandas_german.csv", sep=";", decimal=",", date_format="%d.%m.%Y", index=False)
    wide = dated.assign(period=dated.period.dt.strftime("%Y-%m")).pivot(index="bus", columns="period")
    wide.columns = [f"{variable}_{period}" for variable, period in wide.columns]
    wide.to_csv(FOLDER / "wide_pandas.csv")


def write_stata(single: pandas.DataFrame) -> None:
    options = {"write_index": False, "time_stamp": STAMP}
    for version, scale in [(114, "td"), (117, "tm"), (118, "tc")]:
        single.to_stata(FOLDER / f"pandas_{scale}.dta", version=version, convert_dates={"period": scale}, **options)
    compression = {"method": "gzip", "mtime": 0}
    single.to_stata(FOLDER / "pandas.dta.gz", convert_dates={"period": "td"}, compression=compression, **options)


def write_parquet(dated: pandas.DataFrame, single: pandas.DataFrame) -> None:
    dated.astype({"period": "datetime64[ns]"}).to_parquet(FOLDER / "pandas.parquet", row_group_size=50)
    single.astype({"replaced": bool}).to_parquet(
        FOLDER / "pandas_zstd_v2.parquet", compression="zstd", data_page_version="2.0"
    )
    exact = dated.assign(wear=[decimal.Decimal(str(wear)) for wear in dated.wear], bus=dated.bus.astype(str))
    exact.astype({"bus": "category"}).to_parquet(
        FOLDER / "pandas_decimal.parquet", compression="gzip", use_deprecated_int96_timestamps=True
    )
    halves = dated.astype({"wear": "float16", "bus": "uint32"}).assign(period=dated.period.dt.to_period("M"))
    halves.set_index(["bus", "period"]).to_parquet(FOLDER / "pandas_index.parquet", compression="lz4")
    with_list = polars.from_pandas(dated).with_columns(polars.col("period").dt.date(), parts=[1, 2])
    with_list.write_parquet(FOLDER / "polars.parquet")


def write_workbooks(dated: pandas.DataFrame) -> None:
    dated.set_index(["bus", "period"]).to_excel(FOLDER / "pandas_merged.xlsx", engine="openpyxl")
    workbook = openpyxl.Workbook()
    workbook.active.title = "Notes"
    workbook.active.append(["Wear is in hundreds of thousands of miles."])
    sheet = workbook.create_sheet("Buses")
    sheet["B1"] = "Madison Metro"
    sheet.append([])
    sheet.append([None, *dated.columns.str.title()])
    for bus, period, wear, replaced in dated.itertuples(index=False):
        # A series that a spreadsheet fills in is off in its last bit.
        sheet.append([None, bus, period.date(), sum([0.1] * round(10 * wear)) * (1 - 2e-16), bool(replaced)])
    workbook.save(FOLDER / "openpyxl.xlsx")
    workbook.copy_worksheet(sheet).title = "More buses"
    workbook["More buses"]["XFD1048576"] = "far away"
    workbook.save("two_sheets.xlsx")


def write_old_workbook(dated: pandas.DataFrame) -> None:
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("Buses")
    styles = [xlwt.easyxf(num_format_str="YYYY-MM-DD" if name == "period" else "General") for name in dated.columns]
    for row, values in enumerate([dated.columns, *dated.itertuples(index=False)], start=2):
        for column, value in enumerate(values):
            sheet.write(row, column + 1, value, styles[column])
    workbook.save(FOLDER / "xlwt.xls")


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    clean = clean_panel()
    clean.to_csv("panel.csv", index=False)
    month_ends = pandas.date_range("1974-12-31", periods=26, freq="ME")
    dated = clean.assign(period=month_ends[clean.period])
    single = dated.astype({"wear": "float32"})
    write_text(dated)
    write_stata(single)
    write_parquet(dated, single)
    write_workbooks(dated)
    write_old_workbook(dated)


main()
