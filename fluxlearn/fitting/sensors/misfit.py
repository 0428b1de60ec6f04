"""How far a simulation is from the readings, once each sensor has its own gain and offset."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.fitting.sensors.record import Record
from fluxlearn.fitting.sensors.simulation import Course, Simulation
from fluxlearn.fitting.sensors.unknowns import Unknowns
from fluxlearn.judging.held_out import FEWEST_WINDOWS, LONG
from fluxlearn.readings.noise import NORMAL_MEDIAN
from fluxlearn.readings.sample import WINDOW_STEPS

# One stretch of windows in this many is held out. Stretches are long if that leaves this many.
HELD_OUT_EVERY, FEWEST_STRETCHES = 6, 24
# Errors count squared up to this many times a sensor's usual one, and linearly beyond.
HUBER_THRESHOLD = 2.0
# A gain that changes the readings by less than this many times the sensor's error is mostly put
# down to the law. The law's errors do not average out, so more data does not lower this.
GAIN_EVIDENCE = 2.0
# The errors of this many parts of a record are taken to be independent.
INDEPENDENT = 12
# No law is taken to be closer to the readings than this share of their spread.
CLOSEST = 0.003


class Levels(NamedTuple):
    """``reading = gain * value + offset``; each is ``(n_columns, n_fields)``."""

    gains: NDArray
    offsets: NDArray


class Misfit:
    """Weighted residuals on the frames of a course that are not held out.

    Attributes
    ----------
    readings : ndarray of shape (n_frames, n_columns, n_fields)
        NaN where a reading is an input, or says nothing.
    held_out : bool ndarray of shape (n_frames,)
    flux : bool ndarray of shape (n_fields,), which is a reading of the flux
    """

    def __init__(self, record: Record, course: Course, placed: bool) -> None:
        """``placed`` says that the law depends on place, and so explains what differs by place."""
        self.record = record
        self.course = course
        self.placed = placed
        frames = course.frames
        self.windows = record.windows[frames]
        in_a_row = np.clip(np.unique(self.windows).size // FEWEST_STRETCHES, 1, LONG)
        self.held_out = self.windows // in_a_row % HELD_OUT_EVERY == HELD_OUT_EVERY // 2
        self.held_out &= record.windows.max() + 1 >= FEWEST_WINDOWS
        self.flux = np.arange(record.readings.shape[2]) == record.instrument.flux_field
        self.readings = record.readings[frames].copy()
        instrument = record.instrument
        given = list(instrument.given_fields)
        self.readings[..., given] = record.filled[frames][..., given]
        self.states = record.corrected(self.readings)[..., instrument.law_fields]
        self.readings[..., given] = np.nan
        self.readings[:, [*instrument.inflows, *instrument.ignored]] = np.nan
        for column, side in zip(record.sensors[[0, -1]], course.sides, strict=True):
            if side == "observed":
                self.readings[:, column, record.field] = np.nan
                unfed = _after_long_gap(record, column, course.spin_up)
                self.readings[unfed[frames], :, record.field] = np.nan
        self.readings[np.isnan(self.states).any(2) | ~course.counted[:, None]] = np.nan
        self.used = ~np.isnan(self.readings) & ~self.held_out[:, None, None]
        self.spread = np.nanstd(record.readings[:, record.sensors], axis=(0, 1))
        self.spread = np.where(self.spread > 0, self.spread, 1.0)
        self.weights, self.errors = (
            self.used / self.spread**2,
            np.ones(self.used.shape[1:]) * self.spread,
        )
        self.usual = np.array(instrument.gains or np.ones(self.errors.shape))
        self.reach = 1e3 * (np.nanmax(abs(record.readings), axis=(0, 1)) + self.spread)

    @property
    def groups(self) -> NDArray:
        """The window of each residual. Errors within one may be alike, at all sensors at once."""
        return self.windows[np.nonzero(self.used)[0]]

    def compared(self, simulation: Simulation, law: Unknowns) -> NDArray:
        """What the readings are compared with: for a flux, that of the state read beside it."""
        made = np.nan_to_num(simulation(law), nan=np.inf).clip(-self.reach, self.reach)
        sensors = simulation.sensors
        if self.record.has_pairs:
            flux = sensors.flux(self.states, np.array(sensors.places))
            made[..., sensors.flux_field] = np.nan_to_num(flux)
        return made

    def levels(
        self, made: NDArray, own_flux: bool = False, frames: NDArray | bool = True
    ) -> Levels:
        """The gains and offsets that fit best, by weighted ridge regression for each sensor.

        All pairs of a state and a flux lie round one curve. Only with ``own_flux``, where ``made``
        has the flux of the simulated state, does each sensor's flux get a gain. ``frames`` says
        which of them count.
        """
        weights = self.weights * np.reshape(frames, (-1, 1, 1))
        total = weights.sum(0).clip(1e-300)
        made = made * self.usual
        missed = np.where(self.used, self.readings - made, 0)
        mean, bias = ((weights * part).sum(0) / total for part in (made, missed))
        # A river gains a share of what it carries, and a counter misses one: a flux has no offset.
        flux = self.flux
        mean, bias, ridge = (part * ~flux for part in (mean, bias, GAIN_EVIDENCE * self.errors))
        variance, covariance = (
            (weights * (made - mean) * part).sum(0) / total for part in (made - mean, missed)
        )
        more = (covariance / (variance + ridge**2).clip(1e-300)).clip(-0.9999, None)
        if self.placed:
            more[:, self.record.field] = bias[:, self.record.field] = 0
        if self.record.has_pairs and not own_flux:
            more[:, flux] = 0
        return Levels(self.usual * (1 + more), bias - more * mean)

    def lasting_levels(self, made: NDArray) -> Levels:
        """``levels``, as far as the earlier and the later half of the record agree on them.

        The rest is an error of the forecasts, which will be another one next time.
        """
        late = np.arange(len(made)) >= len(made) // 2
        gains, offsets = np.swapaxes(
            [self.levels(made, True, k) for k in (True, late, ~late)], 0, 1
        )
        mean = made.mean(0)
        more = gains / self.usual - 1
        above = offsets + self.usual * more * mean
        more, above = _agreed(*more), _agreed(*above)
        offsets = (above - self.usual * more * mean) * ~self.flux
        return Levels(self.usual * (1 + more), offsets)

    def residuals(self, made: NDArray, own_flux: bool = False) -> NDArray:
        """Shaped as ``readings``, held-out frames too."""
        gains, offsets = self.levels(made, own_flux)
        return self.readings - gains * made - offsets

    def __call__(self, made: NDArray) -> NDArray:
        """A vector whose squares sum to about the number of independent readings."""
        return (self.residuals(made) * np.sqrt(self.weights))[self.used]

    def reweigh(self, made: NDArray) -> None:
        """Weigh each sensor by its own errors, and by how long they last."""
        missed = np.where(self.used, self.residuals(made), 0)
        counts = self.used.sum(0)
        errors = np.sqrt((missed**2).sum(0) / counts.clip(1)) / self.usual
        # A sensor that happens to fit well, as one beside a given end does, must not decide alone.
        usual = np.ma.median(np.ma.masked_where(counts == 0, errors), axis=0).filled(0)
        self.errors = np.maximum(errors, np.maximum(usual, CLOSEST * self.spread)) * self.usual
        size = abs(missed) / (HUBER_THRESHOLD * self.errors)
        scaled = missed / self.errors / size.clip(1)
        lasting = self._lasting(scaled)
        self.weights = self.used / (size.clip(1) * self.errors**2 * lasting)

    def _lasting(self, errors: NDArray) -> NDArray:
        """For each field, the frames that count as one, by the sums of errors over stretches.

        What a river gains between its gauges stays high or low for weeks.
        """
        length = max(np.unique(self.windows).size // INDEPENDENT, 1)
        sums = np.add.reduceat(errors, np.flatnonzero(np.diff(self.windows // length, prepend=-1)))
        return ((sums**2).sum((0, 1)) / (errors**2).sum((0, 1)).clip(1e-300)).clip(1)

    def loss(self, made: NDArray) -> float:
        """The mean squared residual over the squared spread."""
        missed = (self.residuals(made) / self.usual / self.spread)[self.used]
        return float(np.sum(missed**2) / max(len(missed), 1))


def _agreed(whole: NDArray, one: NDArray, other: NDArray) -> NDArray:
    """Values of all sensors, shrunk by the share of their variance that two halves both show."""
    variance = np.sum(((one + other) / 2) ** 2, axis=0).clip(1e-300)
    return whole * (np.sum(one * other, axis=0) / variance).clip(0, 1)


def sensor_noise(record: Record, missed: NDArray) -> NDArray:
    """The white noise ``(n_columns, n_fields)``, given what a law misses in the readings."""
    # Fast waves look like noise in the readings, and a rough law does in what it misses.
    noise = np.ma.masked_invalid(np.fmin(_white_noise(record.readings), _white_noise(missed)))
    noise[:, list(record.instrument.given_fields)] = 0
    return np.where(np.ma.getmaskarray(noise), np.ma.median(noise, axis=0).filled(0), noise)


def _white_noise(series: NDArray) -> NDArray:
    """The noise of each column and field of ``(n_frames, n_columns, n_fields)``; NaN if unknown."""
    noise = np.full(series.shape[1:], np.nan)
    for index in np.ndindex(noise.shape):
        values = series[:, *index]
        if len(values := values[~np.isnan(values)]) > 3:
            # Third differences leave little of any wave, and the median ignores shocks.
            noise[index] = np.median(abs(np.diff(values, 3))) / NORMAL_MEDIAN / 20**0.5
    return noise


def _after_long_gap(record: Record, column: int, passage: int) -> NDArray:
    """The frames at which the line holds waves that this end did not read.

    They came in when it had not read for a quarter of a window, before or after, and stay for a
    ``passage`` of so many frames.
    """
    far = np.ones(len(record.times), dtype=bool)
    for span in record.spans:
        times = record.times[span]
        if len(read := times[~np.isnan(record.readings[span, column, record.field])]):
            nearest = read[np.rint(np.interp(times, read, np.arange(len(read)))).astype(int)]
            far[span] = abs(times - nearest) > WINDOW_STEPS / 4 * record.step
    return np.convolve(far, np.ones(passage + 1))[: len(far)] > 0
