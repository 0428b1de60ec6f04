"""A rollout and a grid as the plain arrays that the kernels take."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.compiled.balance import pack_given
from fluxlearn.compiled.fallback import Fallback
from fluxlearn.compiled.formula import Formula, assemble
from fluxlearn.compiled.linking import in_fours, linked_law
from fluxlearn.compiled.medium import pack_medium
from fluxlearn.compiled.network import ACTIVATIONS, Network
from fluxlearn.compiled.products import pack_products
from fluxlearn.compiled.rate import Axis
from fluxlearn.compiled.riemann import Scan
from fluxlearn.compiled.row import row_of
from fluxlearn.compiled.source import pack_source
from fluxlearn.compiled.stepping import Method
from fluxlearn.compiled.term import PackedTerm, PackedTerms, joined
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.diffusion import Diffusion
from fluxlearn.models.fallback import floors, waves_follow_flux
from fluxlearn.models.features import StateFeatures
from fluxlearn.models.flux import Flux
from fluxlearn.models.medium import Medium
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.products import Products
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.source import Source
from fluxlearn.models.spline import SplineFlux
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.models.units import Units
from fluxlearn.numerics.reconstruction import upwind_weights
from fluxlearn.numerics.stepping import INTEGRATORS

# What packs each kind of term that has a kernel. The scheme itself takes a flux and a diffusion.
CELL_RATES: dict[type, Callable] = {Source: pack_source}
AMENDMENTS: dict[type, Callable] = {Products: pack_products, Medium: pack_medium}


class Packed(NamedTuple):
    """A law on a grid, and how it is stepped: by ``lax_wendroff``, or else by ``advance``."""

    axes: tuple[Axis, Axis]
    source: PackedTerms
    fallback: Fallback
    method: Method
    single_steps: bool


def can_pack(rollout: Rollout) -> bool:
    """Whether every part of the law has a compiled form. A subclass may have its own scheme."""
    kinds = {type(term) for term in rollout.terms.values()} - {Flux, Diffusion}
    ours = type(rollout.model) in (StructuredFlux, SymbolicFlux, SplineFlux)
    return ours and kinds <= {*CELL_RATES, *AMENDMENTS}


@torch.no_grad()
def pack(rollout: Rollout, problem: InitialValueProblem) -> Packed:
    """``rollout`` with its present weights, on the grid of ``problem``."""
    blueprint, like = rollout.blueprint, problem.start[:, :1].double()
    one = InitialValueProblem(like, problem.times[:1], spacing=problem.spacing)
    axes = [_axis(rollout, axis, one) for axis in range(blueprint.n_axes)]
    if len(axes) == 1:
        axes.append(axes[0]._replace(row=axes[0].row._replace(size=0)))
    source = joined(_packed(CELL_RATES, rollout, rollout.domain(one)))
    integrator, spreading = INTEGRATORS[blueprint.integrator], float(rollout.spreading(problem)[0])
    rows = (*integrator.stages, integrator.weights)
    butcher = np.array([row + (0.0,) * (3 - len(row)) for row in rows])
    step = blueprint.step or 0.0
    fixed = step / max(np.ceil(step * spreading), 1)
    method = Method(butcher, *map(float, (*rollout.pace(problem), spreading, fixed)))
    guarded = np.array(floors(blueprint) if rollout.falls_back else [])
    fallback = Fallback(guarded, waves_follow_flux(blueprint))
    return Packed((axes[0], axes[1]), source, fallback, method, rollout.takes_single_steps)


def _packed(kinds: dict[type, Callable], rollout: Rollout, *where: Any) -> list[PackedTerm]:
    """The terms of these kinds, in the order in which ``Rollout`` applies amendments."""
    terms = reversed(rollout.terms.values())
    return [kinds[type(term)](term, *where) for term in terms if type(term) in kinds]


def _array(values: Tensor) -> NDArray:
    return np.array(values.detach().numpy(), dtype=np.float64, order="C")


def _padded(matrix: NDArray, rows: int, columns: int) -> NDArray:
    padded = np.zeros((rows, columns))
    padded[: len(matrix), : matrix.shape[1]] = matrix
    return padded


def _axis(rollout: Rollout, axis: int, problem: InitialValueProblem) -> Axis:
    like, spacing = problem.start, problem.spacings[axis]
    flux, blueprint, n = rollout.model, rollout.blueprint, len(like)
    assert isinstance(flux, StructuredFlux | SplineFlux)
    scan, at_wall = Scan(*np.zeros((5, 0))), np.full(n, np.nan)
    domain = rollout.domain(problem)
    amendments = _packed(AMENDMENTS, rollout, domain, axis)
    amendments += [pack_given(blueprint)] if blueprint.given else []
    scalar = n == 1 and not amendments
    if scalar:
        scan = Scan(*map(_array, flux.scan(flux.extended_law(axis, like), like)))
    if blueprint.obstacles or "reflect" in blueprint.sides[axis]:
        at_wall = _array(rollout.at_wall(axis, like))
    viscosity, conductance = _array(flux.viscosity).clip(0), np.zeros(n)
    if isinstance(diffusion := rollout.terms.get("diffusion"), Diffusion):
        conductance = _array(diffusion.conductance(domain, axis))
    return Axis(
        linked_law(*_law(flux, axis), _array(flux.box[..., 0])),
        scan,
        row_of(tuple(like.shape[2:]), axis, flux.half_width, blueprint.sides, blueprint.obstacles),
        joined(amendments),
        flux.riemann_solver == "hll" or not (scalar or flux.three_waves),
        np.array(upwind_weights(flux.half_width), dtype=np.float64),
        float(flux.sharpness.clamp(0, 1)) * flux.is_sharp,
        np.vstack([_array(flux.range[..., 0]), viscosity, conductance]).T.copy(),
        flux.added_speed,
        np.column_stack([blueprint.parity[axis], blueprint.at_rest(axis), at_wall]),
        float(spacing),
    )


def _law(flux: StructuredFlux | SplineFlux, axis: int) -> tuple[Network, Formula, NDArray]:
    """A flux's network, formula and spline. The kernels take all three, and skip the empty ones."""
    if isinstance(flux, SplineFlux):
        return *_no_law(), _array(flux.pieces(flux.coefficients[0, 0]).T)
    coefficients = _array(flux.coefficients[axis])
    n_terms = coefficients.shape[1] - len(flux.network.bands)
    terms, network = coefficients[:, :n_terms], coefficients[:, n_terms:]
    return (
        _network(flux.network, network),
        _formula(flux, terms, not network.any()),
        np.zeros((0, 4)),
    )


@cache
def _no_law() -> tuple[Network, Formula]:
    units = Units((0.0,), (1.0,), (0.0,), (1.0,), (1.0,), 1.0)
    sides = (("periodic", "periodic"),)
    blank = Blueprint(
        "structured", units, sides, ((),), (0, 1), (1,), "rational", "euler", None, 1, (1,)
    )
    return _law(StructuredFlux(blank, torch.Generator()), 0)[:2]


def _network(features: StateFeatures, coefficients: NDArray) -> Network:
    n, pairs = len(coefficients), features.pairs.numpy()
    linear, quadratic, outer = np.split(coefficients, [n, n + pairs.shape[1]], axis=1)
    upper = np.zeros((n, n, n))
    upper[:, pairs[0], pairs[1]] = quadratic
    slopes = np.dstack([linear, upper + upper.transpose(0, 2, 1)]).reshape(n * n, n + 1)
    layers = [
        np.hstack([_array(bias), _array(weight)])
        for weight, bias in zip(features.weights, features.biases, strict=True)
    ]
    used = outer.any(0)
    layers[-1] = layers[-1][used]
    width, inputs = in_fours(max(map(len, layers))) * int(used.any()), in_fours(n + 1)
    layers = layers if width else [layers[0][:0]]
    first, outer = _padded(layers[0], width, inputs), _padded(outer[:, used], n, width)
    deeper = np.array([_padded(layer, width, 1 + width) for layer in layers[1:]])
    deeper = deeper.reshape(len(layers) - 1, width, 1 + width)
    return Network(
        _padded(slopes, n * n, inputs),
        _array(features.bend[:, 0]),
        first,
        deeper[..., 1:].copy(),
        deeper[..., 0].copy(),
        outer,
        (outer[:, None] * first[:, 1 : n + 1].T).reshape(n * n, width).copy(),
        ACTIVATIONS.index(features.activation),
        bool(slopes.any()),
    )


def _formula(flux: StructuredFlux, coefficients: NDArray, alone: bool) -> Formula:
    n, units, used = len(coefficients), flux.network.units, np.flatnonzero(coefficients.any(0))
    terms = flux.terms if isinstance(flux, SymbolicFlux) else ()
    program, numbers, registers, factors = assemble(tuple(terms[k] for k in used), n)
    # A row for each flux, and then for each entry of the Jacobian, by the model's own fields.
    rows = np.column_stack([np.arange(n), n + np.arange(n * n).reshape(n, n)])
    table = np.zeros((n + n * n, 1 + n + len(program)))
    parts = coefficients[:, used, None] * factors * np.array([1.0, *units.scale])
    np.add.at(table, (rows[:, None], registers), parts)
    if isinstance(flux, SymbolicFlux) and len(used):
        table[:n, 0] -= coefficients[:, used] @ _array(flux.at_centre(used.tolist())[:, 0])
    alone, entries, weights = alone and len(used) > 0, [], []
    for row, whole in enumerate(table):
        read = np.flatnonzero(whole).tolist()
        # Without a network, a row that reads nothing has to be set to zero all the same.
        for k in range(0, max(len(read), alone), 3):
            entries.append([row, *read[k : k + 3], 0, 0, 0][:4])
            weights.append([*whole[read[k : k + 3]], 0.0, 0.0, 0.0][:3])
    return Formula(
        np.array(units.shift, dtype=float),
        np.array(units.scale, dtype=float),
        program,
        numbers,
        np.array(entries, dtype=np.int64).reshape(-1, 4),
        np.array(weights).reshape(-1, 3),
        alone,
    )
