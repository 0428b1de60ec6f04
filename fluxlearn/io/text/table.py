"""Tell a long table from a matrix."""

from pathlib import Path

from fluxlearn.io.gridded import GriddedRuns
from fluxlearn.io.request import Request
from fluxlearn.io.text.columns import find_header
from fluxlearn.io.text.long_table import read_long_table
from fluxlearn.io.text.matrix import read_matrix
from fluxlearn.io.text.rows import Text, read_rows


def read_text(path: Path, request: Request) -> list[GriddedRuns]:
    """Read the table in a text file."""
    return read_table(read_rows(path, request.encoding), request)


def read_table(text: Text, request: Request) -> list[GriddedRuns]:
    """Read a long table if a header names its time and place, and a matrix otherwise."""
    header = find_header(text.rows(), request)
    if header is None:
        return [read_matrix(text, request)]
    return read_long_table(text, header, request)
