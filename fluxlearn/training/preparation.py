"""From recordings and settings to clips in model units, and the blueprint of a model for them."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.terms import monomials, parse_term
from fluxlearn.models.units import Units
from fluxlearn.training.boundaries import looks_periodic, vanishing_at_walls
from fluxlearn.training.clips import Clips, stack_clips
from fluxlearn.training.noise import estimate_noise
from fluxlearn.training.sampling import crop_width, sample_excerpts
from fluxlearn.training.scales import crossing_rates, field_scales, state_range
from fluxlearn.training.settings import NETWORK_ACTIVATION, Settings
from fluxlearn.trajectories import Recordings

# Intervals in a clip, unless rollouts are longer: the paper's L.
CLIP_STEPS = 20
# Cells that the faster waves may cross in one step of a network that knows no wave speeds.
NETWORK_COURANT = 1.1


@dataclass
class Prepared:
    """Clips, the blueprint that goes with them, and the noise per field in the user's units."""

    clips: Clips
    blueprint: Blueprint
    noise: NDArray


def prepare(data: Recordings, settings: Settings, rng: np.random.Generator) -> Prepared:
    """Sample the data, and settle everything that depends on it."""
    n_steps = settings.rollout_steps or CLIP_STEPS
    n_steps = n_steps if settings.paper else max(n_steps, CLIP_STEPS)
    excerpts = sample_excerpts(data, n_steps, rng, everything=settings.paper)
    windows = [excerpt.targets for excerpt in excerpts]
    noise = estimate_noise(windows)
    cells = tuple(np.max([recording.cells for recording in data.starts], axis=0).tolist())
    cropped = [n > crop_width(len(cells)) and not settings.paper for n in cells]
    whole = [recording.read(0, 2) for recording in data.targets[:4]] if any(cropped) else windows
    sides, odd_fields = _boundaries(whole, settings, noise)

    shift, scale = field_scales(windows)
    # A field that changes sign at a wall must keep its zero.
    shift[[field for fields in odd_fields for field in fields]] = 0
    if settings.paper:
        shift, scale = np.zeros_like(shift), np.ones_like(scale)
    intervals = np.concatenate([np.diff(excerpt.times) for excerpt in excerpts])
    frame = float(np.median(intervals))
    units = Units(tuple(shift.tolist()), tuple(scale.tolist()), (), (), data.dx, frame)
    clip_sides = tuple(
        ("observed", "observed") if cut else s for cut, s in zip(cropped, sides, strict=True)
    )
    clips = stack_clips(excerpts, units, clip_sides)
    if not settings.paper:
        clips = clips.denoised(torch.from_numpy(noise / scale), rng)

    rates = crossing_rates(clips)
    rates = rates if len(rates) else rates.new_ones(1)
    time = frame / float(rates.median())
    if settings.paper:
        # The paper's networks give a flux, or a rate, in the user's own units.
        time = 1.0 if settings.model == "rate" else data.dx[0]
    low, high = units.to_user(state_range(clips)).tolist()
    units = replace(units, low=tuple(low), high=tuple(high), time=time)
    clips = replace(clips, times=clips.times * (frame / time))

    shortest = float(intervals.min())
    step = None if settings.substeps is None else frame / settings.substeps / time
    if step is None and not settings.upwind:
        step = frame / ceil(float(rates.quantile(0.95)) / NETWORK_COURANT) / time
    n_fields = len(shift)
    blueprint = Blueprint(
        model=settings.model,
        units=units,
        sides=sides,
        odd_fields=odd_fields,
        stencil=settings.stencil,
        hidden_layer_sizes=settings.layers(n_fields),
        activation=settings.activation or ("tanh" if settings.upwind else NETWORK_ACTIVATION),
        integrator=settings.integrator,
        step=step,
        frame=shortest / time,
        cells=cells,
        raw=settings.paper,
        diffusion=settings.diffusion,
        source=settings.source,
        terms=_library(settings, units) if settings.model == "symbolic" else (),
    )
    return Prepared(clips, blueprint, noise)


def _boundaries(
    windows: list[NDArray], settings: Settings, noise: NDArray
) -> tuple[tuple[tuple[str, str], ...], tuple[tuple[int, ...], ...]]:
    sides = []
    odd_fields: list[tuple[int, ...]] = []
    for axis, pair in enumerate(settings.sides):
        if "auto" in pair:
            periodic = pair == ("auto", "auto") and looks_periodic(windows, axis, noise)
            found = "periodic" if periodic else "extrapolate"
            pair = (pair[0].replace("auto", found), pair[1].replace("auto", found))
        sides.append(pair)
        if "reflect" not in pair:
            odd_fields.append(())
        elif settings.odd_fields is None:
            odd_fields.append(vanishing_at_walls(windows, axis, pair))
        else:
            odd_fields.append(settings.odd_fields[axis])
    return tuple(sides), tuple(odd_fields)


def _library(settings: Settings, units: Units) -> tuple[str, ...]:
    """The monomials and the user's terms, each once."""
    texts = [*monomials([low > 0 for low in units.low]), *settings.extra_terms]
    return tuple(dict.fromkeys(str(parse_term(text, len(units.low))) for text in texts))
