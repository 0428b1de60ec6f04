"""Find the rectangle of a text matrix among titles, totals and empty margins."""

from collections import Counter
from collections.abc import Iterable

from fluxlearn.io.text.cells import is_number, is_value
from fluxlearn.io.text.rows import Row
from fluxlearn.io.text.timestamps import is_timestamp


def matrix_block(all_rows: Iterable[Row]) -> tuple[list[Row], int]:
    """The rows of the matrix with its labels, and how many empty columns stood beside it."""
    rows = [row for row in all_rows if not row.comment]
    while rows and (not any(rows[-1].cells) or rows[-1].is_summary):
        del rows[-1]
    # From the bottom, so that in a tie the data outvotes its titles.
    widths = Counter(len(row.cells) for row in reversed(rows) if any(map(is_number, row.cells)))
    if not widths:
        raise ValueError("it holds no table of numbers.")
    width = widths.most_common(1)[0][0]
    while len(rows) > 1 and _is_title(rows[0], width, rows[-1]):
        del rows[0]

    filled = [row for row in rows if not row.is_empty]
    used = sorted({i for row in filled for i, cell in enumerate(row.cells[:width]) if cell})
    for row in filled:
        if len(row.cells) <= used[-1] or any(row.cells[width:]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells where most have {width}. Write NaN "
                "for a value that was not observed."
            )
    for i, row in enumerate(rows):
        rows[i] = Row.of(row.line, (row.cells + [""] * width)[used[0] : used[-1] + 1])
    return rows, width - len(rows[0].cells)


def _is_title(row: Row, width: int, last: Row) -> bool:
    """Whether a row is empty, a line of words, or a padded line such as ``dx,0.25,,,``."""
    cells = [cell for cell in row.cells if cell]
    if not cells:
        return True
    if all(map(is_value, cells)) or (is_timestamp(cells[0]) and any(map(is_value, cells))):
        return False
    if len(row.cells) != width:
        return 2 * sum(map(is_value, cells)) <= max(width, 4)
    if not is_value(cells[0]) and len(cells) <= 2:
        # Headings stand over every column of values, and a title does not.
        return any(
            below and not above for above, below in zip(row.cells[1:], last.cells[1:], strict=False)
        )
    return False
