"""A prediction in motion."""

from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fluxlearn.metrics.comparison import compare
from fluxlearn.plotting import canvas
from fluxlearn.plotting.maps import draw_map
from fluxlearn.validation import check_count, check_number


class AnimationDisplay:
    """The prediction and the data over time. As the value of a notebook cell, it plays.

    Parameters
    ----------
    times : ndarray of shape (n_frames,)
    observed, predicted : ndarray of shape (n_frames, *cells, n_fields)
    dx : tuple of one spacing per axis
    field_names : list of str
    fps : float, default=10
    positions : ndarray of shape (n_cells,), optional
        Of sensors, in the place of even cells.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of matplotlib Axes
        One per field; in two dimensions, a second row of them if there is data to show.
    """

    def __init__(
        self,
        *,
        times: NDArray,
        observed: NDArray,
        predicted: NDArray,
        dx: tuple[float, ...],
        field_names: list[str],
        fps: float = 10,
        positions: NDArray | None = None,
    ) -> None:
        self.times = times
        self.observed = observed
        self.predicted = predicted
        self.dx = dx
        self.field_names = field_names
        self.fps = fps
        self.positions = positions

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample: int = 0,
        n_steps: int | None = None,
        max_frames: int = 40,
        fps: float = 10,
        ax: Any = None,
    ) -> Self:
        """Predict one item of ``X`` from its first frame, and animate it with the data.

        Parameters
        ----------
        estimator : fitted estimator, or a pipeline or search around one
        X, y
            States or trajectories, and optionally their futures, as in ``score``.
        sample : int, default=0
            The item of ``X`` to show.
        n_steps : int, optional
            Frames to predict; by default those of the data.
        max_frames : int, default=40
            Show at most this many, evenly spread, to keep a notebook small.
        fps : float, default=10
            Frames per second.
        ax : matplotlib Axes, or an array of one per panel, optional

        Returns
        -------
        AnimationDisplay
        """
        canvas.pyplot()
        max_frames = check_count("max_frames", max_frames)
        fps = check_number("fps", fps)
        (run,) = compare(estimator, X, y, n_steps=n_steps, sample=sample)
        shown = np.unique(np.linspace(0, len(run.times) - 1, max_frames).round().astype(int))
        return cls(
            times=run.times[shown],
            observed=run.observed[shown],
            predicted=run.predicted[shown],
            dx=run.dx,
            field_names=run.model.field_names_,
            fps=fps,
            positions=run.grid[0] if len(run.dx) == 1 else None,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Set up the first frame on new axes, or on ``ax``."""
        series = {"observed": self.observed, "predicted": canvas.drawable(self.predicted)}
        if np.isnan(self.observed[1:]).all():
            del series["observed"]
        plane = len(self.dx) == 2
        self.figure_, self.axes_ = canvas.panels(
            ax, len(series) if plane else 1, len(self.field_names)
        )
        grid = [canvas.centres(self.predicted.shape[1 + i], dx) for i, dx in enumerate(self.dx)]
        grid = grid if self.positions is None else [self.positions]
        self._moving = []
        for field, name in enumerate(self.field_names):
            low, high = canvas.value_range(self.observed[..., field], self.predicted[..., field])
            for row, (kind, frames) in enumerate(series.items()):
                panel = self.axes_[row * plane, field]
                values = frames[..., field]
                if plane:
                    x, y = grid
                    artist = draw_map(panel, x, y, values[0], (low, high), canvas.VALUE_MAP, name)
                    panel.set_aspect("equal")
                    self._moving.append((artist.set_array, values.swapaxes(1, 2)))
                else:
                    style = canvas.OBSERVED if kind == "observed" else canvas.PREDICTED
                    (artist,) = panel.plot(grid[0], values[0], **style)
                    panel.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
                    self._moving.append((artist.set_ydata, values))
                    if field == 0:
                        canvas.legend(panel, [(artist, kind)], loc="upper right")
                titles = [f"{kind}, " * plane + f"t = {time:.4g}" for time in self.times]
                canvas.label(panel, "x", "y" if plane else name, titles[0])
                self._moving.append((panel.title.set_text, np.array(titles)))
        if ax is None:
            # Laid out once, so that panels do not jitter; closed, so that no still shows as well.
            self.figure_.draw_without_rendering()
            self.figure_.set_layout_engine("none")
            canvas.pyplot().close(self.figure_)
        return self

    def _show(self, frame: int) -> list[Any]:
        for update, frames in self._moving:
            update(frames[frame])
        return []

    def to_animation(self) -> Any:
        """Return a new matplotlib ``FuncAnimation``."""
        from matplotlib.animation import FuncAnimation

        return FuncAnimation(self.figure_, self._show, len(self.times), interval=1000 / self.fps)

    def to_html(self) -> str:
        """Return a player with the frames in it. Names are in the images alone, never in markup."""
        # Frames in SVG would carry their text into the page.
        with canvas.pyplot().rc_context({"animation.frame_format": "png"}):
            return self.to_animation().to_jshtml(fps=self.fps)

    def save(self, path: str | PathLike) -> None:
        """Write a ``.gif``, an ``.html`` page, or with ffmpeg a video such as ``.mp4``."""
        path = Path(path)
        if path.suffix.lower() == ".html":
            path.write_text(self.to_html(), encoding="utf-8")
        else:
            writer = "pillow" if path.suffix.lower() == ".gif" else None
            self.to_animation().save(path, writer=writer, fps=self.fps)

    def _repr_html_(self) -> str:
        return self.to_html()
