"""A rollout from a stored blueprint and weights, neither of which is taken on trust."""

from collections.abc import Container
from itertools import pairwise
from math import prod

import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.forecasting.error_bars import LAGS, N_SIGNS, PROBABILITIES, ErrorBars
from fluxlearn.forecasting.lasting_errors import ORDER
from fluxlearn.formulas.terms import parse_term
from fluxlearn.models.activations import ACTIVATIONS
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.flux import known_terms
from fluxlearn.models.registry import MODELS, is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.numerics.stepping import INTEGRATORS
from fluxlearn.trajectories import Layout
from fluxlearn.trajectories.intake import MAX_FIELDS
from fluxlearn.validation import BOUNDARIES


def rebuild_rollout(blueprint: Blueprint, layout: Layout, weights: dict[str, Tensor]) -> Rollout:
    """Build the rollout that ``blueprint`` describes, with exactly these weights."""
    _check_names(blueprint)
    _check_shapes(blueprint, layout)
    _check_parts(blueprint)
    _check_sizes(blueprint, weights)
    # A model reads a term only when it first needs it, too late to refuse the file.
    for text in blueprint.terms:
        parse_term(text, blueprint.n_fields)
    rollout = Rollout(blueprint, torch.Generator().manual_seed(0))
    for name, tensor in rollout.state_dict(keep_vars=True).items():
        # The stored precision counts, not the default of the process that loads.
        tensor.data = tensor.data.to(weights.get(name, tensor).dtype)
    rollout.load_state_dict(weights)
    return rollout


def rebuild_error_bars(rollout: Rollout, arrays: dict[str, NDArray]) -> ErrorBars:
    """The error bars of ``rollout``, if these arrays have their shapes."""
    bars = ErrorBars(**arrays)
    rows = (len(bars.leads), len(rollout.blueprint.read_units.scale))
    sound = bars.weights.shape == (*rows, N_SIGNS) and bars.quantiles.shape == (
        *rows,
        len(PROBABILITIES),
    )
    columns = len(rollout.blueprint.sensors.places) if rollout.blueprint.sensors else 0
    sound &= bars.factors.shape in [(0,), (rows[0], columns, rows[1])]
    sound &= bars.non_negative.shape in [(0,), rows[1:]]
    levels = (columns or 1, rows[1])
    sound &= (bars.changes.shape, bars.levels.shape) in [
        ((0,), (0,)),
        ((len(LAGS), *levels), levels),
    ]
    sound &= bars.memory.shape in [(0,), (ORDER, columns, rows[1])]
    if not sound or (bars.spread.size and bars.spread.shape[:2] != rollout.coefficients().shape):
        raise ValueError("its error bars do not fit its model")
    return bars


def _check_names(blueprint: Blueprint) -> None:
    named: list[tuple[str, Container[str]]] = [
        (blueprint.model, MODELS),
        (blueprint.activation, ACTIVATIONS),
        (blueprint.runge_kutta, INTEGRATORS),
        *((side, BOUNDARIES) for pair in blueprint.sides for side in pair),
    ]
    for name, known in named:
        if name not in known:
            raise ValueError(f"{name!r} is unknown here, and perhaps from a newer fluxlearn")


def _check_shapes(blueprint: Blueprint, layout: Layout) -> None:
    units = blueprint.units
    per_field = (units.shift, units.scale, units.low, units.high)
    per_axis = (units.length, blueprint.cells, blueprint.odd_fields, layout.dx)
    measured = {
        layout.n_fields,
        len(layout.field_names or ()) or layout.n_fields,
        len(blueprint.read_units.scale),
    }
    if (
        len(set(map(len, per_field))) > 1
        or len(measured) > 1
        or not 1 <= layout.n_fields <= MAX_FIELDS
    ):
        raise ValueError("it disagrees with itself on the number of fields")
    if set(map(len, per_axis)) != {blueprint.n_axes} or blueprint.n_axes not in (1, 2):
        raise ValueError("it disagrees with itself on the number of axes")
    sensors = blueprint.sensors
    if len(layout.positions) != len(sensors.places if sensors else ()) or (
        sensors
        and not 0
        <= min(sensors.places)
        <= max(sensors.places)
        < sensors.n_cells
        <= 128 * len(sensors.places)
    ):
        raise ValueError("it disagrees with itself on the sensors")
    intervals = layout.dt if isinstance(layout.dt, tuple) else (layout.dt,)
    spacings = (*units.scale, *units.length, units.time, blueprint.frame, *layout.dx, *intervals)
    counts = (
        *blueprint.hidden_layer_sizes,
        *blueprint.cells,
        layout.n_steps,
        min(blueprint.stencil) + 1,
    )
    if min(*spacings, *counts, 1 if blueprint.step is None else blueprint.step) <= 0:
        raise ValueError("a size or a spacing is not positive")


def _check_parts(blueprint: Blueprint) -> None:
    obstacles = blueprint.obstacles
    hidden = blueprint.hidden
    fields = [*blueprint.constants, *blueprint.unconserved, *dict(blueprint.known)]
    fields += [*blueprint.given, *blueprint.changing]
    sound = all(0 <= field < blueprint.n_fields for field in fields)
    sound &= all(text in blueprint.terms for text in known_terms(blueprint))
    if obstacles:
        sound &= obstacles.shape == blueprint.cells and blueprint.n_axes == 2
        sound &= all(0 <= cell < prod(obstacles.shape) for cell in obstacles.cells)
    if hidden:
        sound &= 0 <= hidden.field < len(hidden.centre) == len(hidden.scale) == blueprint.n_measured
    if not sound:
        raise ValueError("it disagrees with itself on the parts of its law")


def _check_sizes(blueprint: Blueprint, weights: dict[str, Tensor]) -> None:
    """Refuse, before memory is spent, a blueprint for more weights than the file holds."""
    layers = blueprint.hidden_layer_sizes
    inputs = blueprint.n_fields
    declared = len(blueprint.terms) + blueprint.n_knots
    if not is_upwind(blueprint.model):
        inputs *= sum(blueprint.stencil) + 1
        declared += inputs**2
    declared += sum(a * b for a, b in pairwise([inputs, *layers]))
    stored = sum(tensor.numel() for tensor in weights.values())
    if declared > stored or len(layers) > len(weights):
        raise ValueError(
            f"it declares a model of at least {declared:,} weights in {len(layers):,} layer(s), "
            f"too large for the {stored:,} that it holds"
        )
