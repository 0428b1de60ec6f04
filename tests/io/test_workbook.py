from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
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
