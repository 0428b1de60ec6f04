"""The record of what a fit found."""

import html
from dataclasses import asdict, dataclass

import pandas as pd

from fluxlearn.readings.screening import LeftOut
from fluxlearn.report.sensors import SensorRow
from fluxlearn.report.verdict import WORDS, verdict_of

OLDER = "This model was saved in a format before 4, which lacks report_.{}. Refit it."


@dataclass(frozen=True, repr=False)
class Report:
    """What a fit found. Printing it gives a few lines.

    Attributes
    ----------
    field_names : tuple of str
    noise : tuple of float
        The standard deviation of the white noise in each field.
    errors : tuple of str
        The kinds of error in the readings, such as ``"offsets"`` and ``"correlated noise"``.
    left_out : tuple
        One record for each kind of bad reading, with its ``kind`` and ``count``, and the
        ``trajectory``, ``frame``, ``cell`` and ``field`` of the first.
    boundary : tuple of (str, str)
        The low and the high side of each axis.
    state_range : tuple of (float, float)
    cells_per_frame : float
        The cells that a typical wave crosses from one frame to the next.
    unexplained : float
        The share, 0 to 1, of the data's change beyond noise that the law does not explain, in
        the field where that is most. NaN if the data cannot tell.
    skill : float or None
        One less the RMSE over that of persistence, on held-out windows. Noise in the
        readings lowers it. None if no window was held out.
    scheme : str
    cause, advice : str or None
        With a ``PoorFitWarning``: a few words for the cause, and the warning's text.
    faults : tuple of str
        A sentence on each sensor that has another unit, another's position or a wrong clock.
    """

    field_names: tuple[str, ...]
    noise: tuple[float, ...]
    errors: tuple[str, ...]
    left_out: tuple[LeftOut, ...]
    boundary: tuple[tuple[str, str], ...]
    state_range: tuple[tuple[float, float], ...]
    cells_per_frame: float
    unexplained: float
    skill: float | None
    scheme: str
    cause: str | None = None
    advice: str | None = None
    faults: tuple[str, ...] = ()
    # None in the formats that had no such table.
    _sensors: tuple[SensorRow, ...] | None = None
    _direction: str | None = None
    _elliptic: float | None = None

    @property
    def verdict(self) -> str:
        """``"holds"``, ``"approximate"``, ``"fails"`` or ``"cannot tell"``.

        It follows from the score: ``unexplained``, plus the share of states that are not
        ``hyperbolic``. A law holds up to a score of 0.1, and fails above 0.8.
        """
        return verdict_of(self.unexplained + (self._elliptic or 0.0))

    @property
    def hyperbolic(self) -> float | None:
        """The share of training states whose wave speeds are real; None for a stencil network."""
        if self._sensors is None:
            raise AttributeError(OLDER.format("hyperbolic"))
        return None if self._elliptic is None else 1 - self._elliptic

    @property
    def sensors(self) -> pd.DataFrame | None:
        """With ``positions``, a row for each column of ``X``, and for each field; otherwise None.

        Its entries are NaN where they do not apply.

        - ``position``, and ``role``: ``"given"``, ``"inflow"`` or ``"predicted"``.
        - ``rmse`` and ``skill`` of held-out forecasts, which read only what is given.
        - ``noise``, ``gain`` and ``offset``: a reading is ``gain * value + offset`` plus noise.
        - ``weight`` and ``delay``: the share of an inflow that joins, and how much later.
        - With several fields, ``column`` and ``field``.
        """
        if self._sensors is None and "sparse sensors" in self.errors:
            raise AttributeError(OLDER.format("sensors"))
        if not self._sensors:
            return None
        table = pd.DataFrame(map(asdict, self._sensors))
        table = table.astype(dict.fromkeys(table.loc[:, "rmse":], float))
        return table if len(self.field_names) > 1 else table.drop(columns=["column", "field"])

    def _lines(self) -> list[tuple[str, str]]:
        names = list(self.field_names)
        noise = ", ".join(f"{n} {size:.2g}" for n, size in zip(names, self.noise, strict=True))
        errors = [f"{kind} ({noise})" if kind == "white noise" else kind for kind in self.errors]
        ranges = zip(names, self.state_range, strict=True)
        sides = (low if low == high else f"{low}, {high}" for low, high in self.boundary)
        unexplained = f"{self.unexplained:.0%} of the change: {self.cause or WORDS[self.verdict]}"
        if self.verdict == "cannot tell":
            unexplained = WORDS[self.verdict]
        direction = f"a positive reading runs towards {self._direction} positions"
        skill = "no window was held out"
        if self.skill is not None:
            skill = f"{self.skill:.2f} on held-out windows (1 is exact, 0 is persistence)"
        return [
            ("Noise", ", ".join(errors) or "none found"),
            ("Left out", "; ".join(kind.describe(names) for kind in self.left_out) or "nothing"),
            *(("Sensor", fault) for fault in self.faults),
            ("Boundary", "; ".join(sides)),
            ("States", ", ".join(f"{n} {low:.3g} to {high:.3g}" for n, (low, high) in ranges)),
            ("Waves", f"cross about {self.cells_per_frame:.2g} cells per frame"),
            *([("Flux", direction)] if self._direction else []),
            ("Unexplained", unexplained),
            *(
                [("Hyperbolic", f"at {self.hyperbolic:.1%} of the states")]
                if self._elliptic
                else []
            ),
            ("Skill", skill),
            ("Scheme", self.scheme),
            *([("Warning", self.advice)] if self.advice else []),
        ]

    def __repr__(self) -> str:
        return "\n".join(f"{title:<12} {text}" for title, text in self._lines())

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (cell("th", title) + cell("td", html.escape(text)) for title, text in self._lines())
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
