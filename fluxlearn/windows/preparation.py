"""From trajectories to windows, and to the blueprint of a model for them."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.hidden import Hidden
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.units import Units
from fluxlearn.readings.boundaries import find_boundaries, keeps_totals, sides_without_flux
from fluxlearn.readings.noise import estimate_noise
from fluxlearn.readings.sample import (
    WINDOW_STEPS,
    Window,
    chains,
    changes_in_time,
    constant_fields,
    crop_width,
    read_cells,
    read_windows,
    typical_interval,
)
from fluxlearn.readings.screening import LeftOut, screen
from fluxlearn.readings.sensors import Observation
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories, fill_gaps
from fluxlearn.validation import OddFields, Sides
from fluxlearn.windows.hidden_field import complete
from fluxlearn.windows.scales import crossing_rates, field_scales, state_range
from fluxlearn.windows.stack import REACH, Windows, stack_windows

# Cells that the faster waves may cross in one step of a network that knows no wave speeds.
NETWORK_COURANT = 1.1


@dataclass(frozen=True)
class Prepared:
    """Windows, the blueprint that goes with them, and the noise per field in the user's units.

    ``examples`` are a few long stretches as the user would pass them, without bad readings.
    """

    windows: Windows
    blueprint: Blueprint
    noise: NDArray
    left_out: tuple[LeftOut, ...] = ()
    examples: tuple[Window, ...] = ()

    def on_clock(self, time: float, sample: list[Window], substeps: int | None) -> "Prepared":
        """With ``time`` in place of the typical frame as the unit, and the range of states set."""
        units = self.blueprint.units
        low, high = units.to_user(state_range(self.windows))
        # Neither round-off nor denoising may make a field negative that never was.
        least = np.fmin.reduce([np.fmin.reduce(w.targets.reshape(-1, len(low))) for w in sample])
        low = np.maximum(low, np.where(least >= 0, 0, -np.inf))
        blueprint = replace(
            self.blueprint,
            units=replace(
                units,
                low=tuple(low.tolist()),
                high=tuple(np.maximum(low, high).tolist()),
                time=time,
            ),
            frame=min(float(np.diff(window.times).min()) for window in sample) / time,
            step=None if substeps is None else units.time / substeps / time,
        )
        windows = replace(self.windows, times=self.windows.times * (units.time / time))
        return replace(self, windows=windows, blueprint=blueprint)

    def with_halo(self, rollout: Rollout) -> "Prepared":
        """With the ghost cells that this model and the weak form read."""
        halo = max(*rollout.model.ghosts, REACH)
        return replace(self, windows=self.windows.with_halo(halo, rollout.parity))

    def with_stable_step(self) -> "Prepared":
        """With a fixed time step that divides a frame, and is short enough for the data's waves."""
        frame = self.windows.typical_interval()
        crossed = frame * float(crossing_rates(self.windows).quantile(0.95))
        step = frame / ceil(crossed / NETWORK_COURANT)
        return replace(self, blueprint=replace(self.blueprint, step=step))


def scaled_windows(
    data: Trajectories,
    settings: Settings,
    rng: np.random.Generator,
    layers: tuple[int, ...],
    activation: str,
) -> Prepared:
    """A bounded sample without its noise, in units in which states and wave speeds are near one."""
    sample = read_windows(data, max(settings.rollout_steps or 0, WINDOW_STEPS), rng)
    size = sample[0].targets.shape[1]
    positions = np.array(data.positions)
    columns = np.argsort(positions) if data.positions else read_cells(sample)
    if columns is not None:
        sample = [window.mapped(lambda values: values[:, columns]) for window in sample]
    sample, left_out = (
        screen(sample, columns, settings.given) if settings.screening else (sample, ())
    )
    examples = sample
    hidden = None
    if settings.hidden_fields:
        if columns is not None:
            raise ValueError("hidden_fields needs all cells, and most columns of X never read.")
        sample, hidden, settings = _with_hidden(sample, data.dx[0], settings)
    readings = [window.targets for window in sample]
    noise = estimate_noise(readings)
    noise[list(settings.given)] = 0
    cropped = [n > crop_width(len(data.dx)) for n in _largest_grid(data)]
    whole = [target.read(0, 2) for target in data.targets[:4]] if any(cropped) else readings
    solid = settings.obstacles.mask if settings.obstacles else None
    sides, odd_fields = find_boundaries(
        whole, settings.sides, settings.odd_fields, noise, solid, settings.given
    )

    shift, scale = field_scales(readings)
    # A field that changes sign at a wall must keep its zero.
    shift[[field for fields in odd_fields for field in fields]] = 0
    frame = typical_interval(sample)
    units = Units(tuple(shift.tolist()), tuple(scale.tolist()), (), (), data.dx, frame)
    cut_sides = tuple(
        ("observed", "observed") if cut else pair for cut, pair in zip(cropped, sides, strict=True)
    )
    blueprint = blueprint_for(data, settings, units, sides, odd_fields, layers, activation)
    constants = tuple(field for field in constant_fields(sample) if field in blueprint.predicted)
    fields = set(blueprint.predicted) - set(constants)
    changing = tuple(field for field in settings.given if changes_in_time(sample, field))
    unconserved = () if settings.conserved is None else sorted(fields - set(settings.conserved))
    blueprint = replace(
        blueprint,
        constants=constants,
        unconserved=tuple(unconserved),
        hidden=hidden,
        changing=changing,
    )
    if columns is None:
        windows = stack_windows(sample, units, cut_sides, settings.given)
        windows = windows.denoised(torch.from_numpy(noise / scale), rng)
    else:
        line = Observation(tuple(columns.tolist()), size, "periodic" in sides[0])
        if data.positions:
            line = Observation.at(positions[columns], data.dx[0], line.periodic)
        examples = gridded = [window.mapped(line.on_grid) for window in sample]
        starts = (
            line.interpolated(fill_gaps(window.starts, (0,), window.times)[0]) for window in sample
        )
        gridded = [replace(w, starts=u) for w, u in zip(gridded, starts, strict=True)]
        windows = stack_windows(gridded, units, cut_sides, settings.given)
        windows = replace(windows, sensors=tuple(line.cells.tolist()))
        if data.positions:
            # Examples and the model's own sensors are in the user's order.
            back = np.argsort(columns)
            sensors = replace(line, places=tuple(np.array(line.places)[back].tolist()))
            blueprint = replace(blueprint, sensors=sensors, cells=(line.n_cells,))
            examples = [window.mapped(lambda u: u[:, back]) for window in sample]
    time = frame / float(crossing_rates(windows).median())
    prepared = Prepared(windows, blueprint, noise, left_out=left_out, examples=chains(examples))
    return prepared.on_clock(time, sample, settings.substeps)


def _with_hidden(
    sample: list[Window], dx: float, settings: Settings
) -> tuple[list[Window], Hidden, Settings]:
    """The sample with its hidden field, and the settings with the sides that it was found for."""
    readings = [window.targets for window in sample]
    (given,) = settings.sides
    if any(window.origin[0] for window in sample) or readings[0].shape[1] >= crop_width(1):
        raise ValueError(
            f"hidden_fields needs fewer than {crop_width(1):,} cells. Coarsen the data."
        )
    noise = estimate_noise(readings)
    sides = sides_without_flux(readings, given, noise)
    sample, hidden = complete(sample, dx, sides, settings.given)
    odd = set(settings.odd_fields[0] if settings.odd_fields else ())
    if hidden.field in odd or (
        sides == ("reflect",) * 2
        and not keeps_totals([u[..., [hidden.field]] for u in readings], noise[[hidden.field]])
    ):
        raise ValueError(
            "hidden_fields takes the hidden field for a flux that vanishes at walls, and here the "
            "measured field's total changes between them. Use boundary='observed'."
        )
    odd_fields = (tuple(sorted(odd | {len(noise)})),) if "reflect" in sides else None
    return sample, hidden, replace(settings, sides=(sides,), odd_fields=odd_fields)


def blueprint_for(
    data: Trajectories,
    settings: Settings,
    units: Units,
    sides: Sides,
    odd_fields: OddFields,
    layers: tuple[int, ...],
    activation: str,
) -> Blueprint:
    """A blueprint, still without its clock. The user's layers and activation overrule these."""
    return Blueprint(
        model=settings.model,
        units=units,
        sides=sides,
        odd_fields=odd_fields,
        stencil=settings.stencil,
        hidden_layer_sizes=settings.hidden_layer_sizes or layers,
        activation=settings.activation or activation,
        integrator=settings.integrator,
        step=None,
        frame=1.0,
        cells=_largest_grid(data),
        diffusion=settings.diffusion,
        source=settings.source,
        known=settings.known,
        heterogeneous=settings.heterogeneous,
        obstacles=settings.obstacles,
        given=settings.given,
    )


def _largest_grid(data: Trajectories) -> tuple[int, ...]:
    return tuple(np.max([start.cells for start in data.starts], axis=0).tolist())
