import re
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fluxlearn.io import read_trajectories

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
U = 1 + np.random.default_rng(0).integers(0, 999, (3, 4)) / 1000
U = U.round(3)
START = datetime(2024, 5, 1, 23, 59, 30)


def matrix(values):
    return [["Flume 3"], ["t", 0, 0.5, 1, 1.5], *([10 * i, *row] for i, row in enumerate(values))]


@pytest.fixture
def read(tmp_path):
    def write_and_read(sheets, **keywords):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "a.xlsx")
        return read_trajectories(tmp_path / "a.xlsx", **keywords)

    return write_and_read


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_matrix_beside_a_sheet_of_notes(read, decimal):
    result = read({"notes": [["dx", 0.5], ["by", "us"]], "h": matrix(U)}, decimal=decimal)
    assert_array_equal(result.data[0], U)
    assert (result.dx, result.dt) == (0.5, 10)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        (["Time"], lambda step: [START + step]),
        (["Date", "Time"], lambda step: [(START + step).date(), (START + step).time()]),
        (["Time"], lambda step: [timedelta(hours=30) + step]),
        (["Time"], lambda step: [timedelta(days=1, seconds=-30) + step]),
        (["Time"], lambda step: [time(9, *divmod(step.seconds, 60))]),
    ],
)
def test_a_long_table_with_the_cells_of_a_calendar(read, names, cells):
    rows = [[*cells(timedelta(seconds=30 * i)), 20 * j, U[i, j]] for i, j in np.ndindex(U.shape)]
    result = read({"data": [[*names, "x (m)", "Depth"], *rows]})
    assert_array_equal(result.data[0], U)
    assert (result.dx, result.dt, result.field_names) == (20, 30, ["Depth"])


def test_several_sheets_are_fields_or_runs_as_the_caller_says(read):
    sheets = {"h": matrix(U), "q": matrix(-U)}
    with pytest.raises(ValueError, match="variables=.*'run': 'sheet'"):
        read(sheets)
    result = read(sheets, variables=["q", "h"])
    assert_array_equal(result.data[0], np.stack([-U, U], axis=-1))
    assert result.field_names == ["q", "h"]
    assert_array_equal(read(sheets, coordinates={"run": "sheet"}).data, [U, -U])


def test_a_formula_without_a_result_is_named(read):
    rows = matrix(U)
    rows[3][4] = "=1+1"
    with pytest.warns(UserWarning, match="cell E4"):
        assert np.isnan(read({"h": rows}).data[0, 1, 3])


def long_table(times):
    return [["time", "x", "h"], *([t, j, U[i, j]] for i, t in enumerate(times) for j in range(4))]


def test_zeros_that_stand_for_formulas_are_not_readings(read, tmp_path):
    """XlsxWriter stores 0 for every formula, and asks for a calculation on loading."""
    header, *rows = long_table(range(3))
    with pytest.warns(UserWarning):
        read({"data": [[*header, "q"], *([*row, "=2*C2"] for row in rows)]})
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>0</v>", old.read(name)))
    with pytest.warns(UserWarning, match="Formulas, first in cell D2"):
        result = read_trajectories(tmp_path / "b.xlsx", variables=["h", "q"])
    assert_array_equal(result.data[0], np.stack([U, U * np.nan], axis=-1))


def test_a_refusal_names_formulas_without_results(read):
    with pytest.raises(ValueError, match="Formulas"):
        read({"data": long_table([0, "=A2+1", "=A2+2"])})


@pytest.mark.parametrize("level", [None, "x", "time"])
def test_the_merged_cells_that_pandas_writes(tmp_path, level):
    header, *rows = long_table([0, 10, 20])
    frame = pd.DataFrame(rows, columns=header).set_index(["time", "x"]).eval("q = -h")
    (frame.unstack(level) if level else frame).to_excel(tmp_path / "a.xlsx")
    result = read_trajectories(tmp_path / "a.xlsx")
    assert_array_equal(result.data[0], np.stack([U, -U], axis=-1))
    assert (result.dx, result.dt, result.field_names) == (1, 10, ["h", "q"])


def test_headings_that_are_merged_over_a_row_of_units(tmp_path):
    book, (header, *rows) = openpyxl.Workbook(), long_table(range(3))
    for row in [header, [None, None, "m"], *rows]:
        book.active.append(row)
    book.active.merge_cells("A1:A2"), book.active.merge_cells("B1:B2")
    book.save(tmp_path / "a.xlsx")
    assert_array_equal(read_trajectories(tmp_path / "a.xlsx", variables="h").data[0], U)


@pytest.mark.parametrize("dated", [False, True])
def test_times_of_day_that_are_filled_down_to_midnight_and_on(tmp_path, dated):
    book, (header, *rows) = (
        openpyxl.Workbook(),
        long_table(np.array([23, 24, 25]) / 24 - dated / 24),
    )
    book.active.append(header + ["date"] * dated)
    for row in rows:
        book.active.append(row + [date(2024, 5, 1)] * dated)
        book.active.cell(book.active.max_row, 1).number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    assert read_trajectories(tmp_path / "a.xlsx").dt == 3600


def test_a_sheet_for_each_station(read):
    sheets = {name: [["time", "Q"], *enumerate(U[:, j])] for j, name in enumerate("abcd")}
    assert_array_equal(read(sheets, positions={"d": 0, "b": 1}).data[0], U[:, [3, 1]])
