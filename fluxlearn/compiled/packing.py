"""A rollout and a grid as the plain arrays that the kernels take."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.compiled.axis import FIELD, Axis
from fluxlearn.compiled.fallback import Fallback
from fluxlearn.compiled.formula import INSTRUCTION, pack_formula
from fluxlearn.compiled.law import PackedLaw
from fluxlearn.compiled.medium import pack_medium
from fluxlearn.compiled.network import pack_network
from fluxlearn.compiled.products import pack_products
from fluxlearn.compiled.row import row_of
from fluxlearn.compiled.source import pack_source
from fluxlearn.compiled.stepping import Method, Packed
from fluxlearn.compiled.term import NO_TERM, PackedTerm
from fluxlearn.models.diffusion import Diffusion
from fluxlearn.models.domain import Domain
from fluxlearn.models.fallback import floors, waves_follow_flux
from fluxlearn.models.flux import Flux
from fluxlearn.models.medium import Medium
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.products import Products
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.source import Source
from fluxlearn.models.spline import SplineFlux
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.numerics.reconstruction import upwind_weights
from fluxlearn.numerics.stepping import INTEGRATORS


class Program(NamedTuple):
    """A law on a grid, and what its kernels need in their memory.

    Attributes
    ----------
    packed : Packed
    moving : the fields that waves carry
    weights, sharpness : of the reconstruction
    n_spare : the rows that the law's parts work in
    """

    packed: Packed
    moving: list[int]
    weights: tuple[float, ...]
    sharpness: float
    n_spare: int


def can_pack(rollout: Rollout) -> bool:
    """Whether every part of the law has a compiled form. A subclass may have its own scheme."""
    kinds = {type(term) for term in rollout.terms.values()}
    ours = type(rollout.model) in (StructuredFlux, SymbolicFlux, SplineFlux)
    return ours and kinds <= {Flux, Diffusion, Source, Products, Medium}


@torch.no_grad()
def pack(rollout: Rollout, problem: InitialValueProblem) -> Program:
    """``rollout`` with its present weights, on the grid of ``problem``."""
    blueprint = rollout.blueprint
    like = problem.start[:, :1].double()
    domain = rollout.domain(InitialValueProblem(like, problem.times[:1], spacing=problem.spacing))
    source = rollout.terms.get("source")
    rates = pack_source(source, domain) if isinstance(source, Source) else NO_TERM
    first, n_spare = _axis(rollout, 0, domain)
    second = first._replace(row=first.row._replace(size=0))
    if blueprint.n_axes > 1:
        second, more = _axis(rollout, 1, domain)
        n_spare = max(n_spare, more)
    guarded = np.array(floors(blueprint) if rollout.falls_back else [])
    fallback = Fallback(guarded, waves_follow_flux(blueprint))
    packed = Packed((first, second), rates.data, fallback, _method(rollout, problem))
    flux = rollout.model
    assert isinstance(flux, StructuredFlux | SplineFlux)
    sharpness = float(flux.sharpness.clamp(max=1)) if flux.is_sharp else 0.0
    weights = upwind_weights(flux.half_width)
    return Program(packed, flux.moving, weights, sharpness, max(n_spare, rates.n_spare))


def _method(rollout: Rollout, problem: InitialValueProblem) -> Method:
    integrator = INTEGRATORS[rollout.blueprint.runge_kutta]
    rows = (*integrator.stages, integrator.weights)
    butcher = np.array([row + (0.0,) * (3 - len(row)) for row in rows])
    spreading = float(rollout.spreading(problem)[0])
    step = rollout.blueprint.step or 0.0
    fixed = step / max(np.ceil(step * spreading), 1)
    courant, longest, ordinary = map(float, rollout.pace(problem))
    single_steps = rollout.takes_single_steps
    return Method(butcher, courant, longest, ordinary, spreading, float(fixed), single_steps)


def _array(values: Tensor) -> NDArray:
    return np.array(values.detach().numpy(), dtype=np.float64, order="C")


def _axis(rollout: Rollout, axis: int, domain: Domain) -> tuple[Axis, int]:
    """Also returns the rows that its terms need to work in."""
    flux = rollout.model
    blueprint = rollout.blueprint
    terms = rollout.terms
    n = len(domain.like)
    assert isinstance(flux, StructuredFlux | SplineFlux)
    medium = NO_TERM
    products = NO_TERM
    conductance = np.zeros(n)
    for term in terms.values():
        if isinstance(term, Medium):
            medium = pack_medium(term, domain, axis)
        elif isinstance(term, Products):
            products = pack_products(term, domain, axis)
        elif isinstance(term, Diffusion):
            conductance = _array(term.conductance(domain, axis))
    at_wall = np.full(n, np.nan)
    if blueprint.obstacles or "reflect" in blueprint.sides[axis]:
        at_wall = _array(rollout.at_wall(axis, domain.like))
    viscosity = _array(flux.viscosity).clip(0) * np.isin(range(n), flux.moving)
    mirror = blueprint.parity[axis], blueprint.at_rest(axis), at_wall
    fields = np.column_stack([*mirror, *_array(flux.range[..., 0]), *viscosity, conductance])
    law, n_spare = _law(flux, axis)
    cells = tuple(domain.like.shape[2:])
    packed = Axis(
        law,
        row_of(cells, axis, flux.half_width, blueprint.sides, blueprint.obstacles),
        medium.data,
        products.data,
        np.array(list(map(tuple, fields)), dtype=FIELD),
        flux.span if flux.is_scalar else 0.0,
        flux.added_speed,
        float(domain.spacings[axis]),
    )
    return packed, max(n_spare, medium.n_spare, products.n_spare)


def _law(flux: StructuredFlux | SplineFlux, axis: int) -> tuple[PackedLaw, int]:
    """Also returns the rows that it needs to work in."""
    network = NO_TERM
    formula = PackedTerm(np.zeros(0, INSTRUCTION), 0)
    pieces = np.zeros((0, 4))
    if isinstance(flux, SplineFlux):
        pieces = _array(flux.pieces(flux.coefficients[0, flux.field]).T)
    else:
        terms, units = np.split(_array(flux.coefficients[axis]), [-len(flux.network.bands)], 1)
        if isinstance(flux, SymbolicFlux) and terms.any():
            formula = pack_formula(flux, terms, alone=not units.any())
        if units.any() or not terms.any():
            network = pack_network(flux.network, units)
    field, *others = flux.moving
    law = PackedLaw(
        network.data, formula.data, pieces, _array(flux.box[..., 0]), -1 if others else field
    )
    return law, max(network.n_spare, formula.n_spare)
