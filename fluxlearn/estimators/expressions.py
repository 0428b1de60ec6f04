"""A fitted flux as sympy expressions in the user's units, which render in a notebook."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from fluxlearn.estimators import law
from fluxlearn.formulas.arithmetic import as_sympy
from fluxlearn.formulas.terms import parse_term, state_symbols
from fluxlearn.models.features import StateFeatures
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.spline import SplineFlux
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.readings.sensors import Observation

Expressions = list[sympy.Expr]

SHOWN_DIGITS = 4


def _ramp(x: sympy.Expr) -> sympy.Expr:
    """``max(x, 0)``, in a form that every printer knows and that sympy does not labour over."""
    return (x + sympy.Abs(x, evaluate=False)) / 2


ACTIVATIONS: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {
    "rational": lambda x: x / (1 + x**2 / 4),
    "relu": _ramp,
    "tanh": lambda x: sympy.tanh(x, evaluate=False),
    "logistic": lambda x: (1 + sympy.tanh(x / 2, evaluate=False)) / 2,
    "identity": lambda x: x,
    "silu": lambda x: x * (1 + sympy.tanh(x / 2, evaluate=False)) / 2,
    "gelu": lambda x: x * (1 + sympy.erf(x / 2**0.5, evaluate=False)) / 2,
}


def flux_expressions(rollout: Rollout, names: list[str]) -> list[Expressions]:
    """For each axis and field, what ``law.read_flux`` gives, in real symbols of these names."""
    blueprint = rollout.blueprint
    sensors = rollout.blueprint.sensors
    refused = {
        "a stencil network, whose flux reads several cells": not isinstance(
            rollout.model, StructuredFlux | SplineFlux
        ),
        "heterogeneous=True, whose flux depends on place": blueprint.heterogeneous,
        "hidden_fields, whose flux reads a field that is not in the data": blueprint.hidden,
    }
    for name, used in refused.items():
        if used:
            raise ValueError(f"to_sympy cannot export a model with {name}. Use predict_flux.")
    u = [sympy.Symbol(name, real=True) for name in names]
    if sensors and sensors.flux_field is not None:
        return [_rating(sensors, u)]

    # The constant of a flux is arbitrary, so it is taken from what predict_flux gives.
    middle = np.array([blueprint.units.shift])
    wanted = law.flux(rollout, law.Points(middle)).reshape(blueprint.n_axes, -1)
    at_middle = dict(zip(u, map(sympy.Float, middle[0]), strict=True))
    axes = []
    for axis, values in enumerate(wanted.tolist()):
        pairs = zip(_flux(rollout, axis, u), values, strict=True)
        axes.append([f + (value - float(f.xreplace(at_middle))) for f, value in pairs])
    return axes


def _flux(rollout: Rollout, axis: int, u: Expressions) -> Expressions:
    """But for a constant."""
    model = rollout.model
    units = rollout.blueprint.units
    assert isinstance(model, StructuredFlux | SplineFlux)
    coefficients = model.coefficients[axis].numpy(force=True)
    weights = coefficients * np.array(units.scale)[:, None] * units.speed(axis)
    if isinstance(model, SplineFlux):
        knots = units.shift[model.field] + units.scale[model.field] * model.knots.numpy(force=True)
        return [_spline(u[model.field], knots, row * units.speed(axis)) for row in coefficients]

    # A term with a pole stops reading a field a little above zero, which noise may pass.
    floors = units.to_user(model.box[0, :, 0])
    pairs = zip(u, floors.tolist(), units.low, strict=True)
    inside = [floor + _ramp(x - floor) if floor > low else x for x, floor, low in pairs]
    read = [sympy.Dummy(real=True) for _ in u]
    terms = model.terms if isinstance(model, SymbolicFlux) else ()
    features = _terms(terms, read)
    if weights[:, len(terms) :].any():
        scaled = [(x - a) / b for x, a, b in zip(read, units.shift, units.scale, strict=True)]
        features += _network(model.network, scaled)
    fluxes = [_sum(row, features) for row in weights]
    field, *others = model.moving
    if not others and inside[field] != u[field]:
        fluxes[field] += fluxes[field].diff(read[field]) * (u[field] - read[field])
    with sympy.evaluate(False):
        return [flux.xreplace(dict(zip(read, inside, strict=True))) for flux in fluxes]


def _sum(weights: NDArray, features: Expressions) -> sympy.Expr:
    pairs = zip(weights.tolist(), features, strict=False)
    return sympy.Add(*(weight * feature for weight, feature in pairs if weight))


def _terms(texts: tuple[str, ...], u: Expressions) -> Expressions:
    names = dict(zip(state_symbols(len(u)), u, strict=True))
    return [as_sympy(parse_term(text, len(u))).xreplace(names) for text in texts]


def _network(network: StateFeatures, u: Expressions) -> Expressions:
    """Its features, of states in model units."""
    pairs = zip(u, network.bend.flatten().tolist(), strict=True)
    hidden = [sympy.log(1 + bend * x) / bend if bend else x for x, bend in pairs]
    for weight, bias in zip(network.weights, network.biases, strict=True):
        rows = zip(weight.numpy(force=True), bias.flatten().tolist(), strict=True)
        hidden = [ACTIVATIONS[network.activation](_sum(row, hidden) + b) for row, b in rows]
    return [*u, *(u[a] * u[b] for a, b in network.pairs.T.tolist()), *hidden]


def _spline(x: sympy.Expr, knots: NDArray, speeds: NDArray) -> sympy.Expr:
    """The flux whose speed is straight between the knots, and constant beyond them."""
    bends = np.diff(np.diff(speeds) / np.diff(knots), prepend=0, append=0)
    return float(speeds[0]) * x + _sum(bends / 2, [_ramp(x - knot) ** 2 for knot in knots.tolist()])


def _rating(sensors: Observation, u: Expressions) -> Expressions:
    """A flux that is read: straight lines through its table, and what given fields add."""
    fluxes: Expressions = [sympy.S.Zero] * len(u)
    x = fluxes[sensors.state] = u[sensors.state]
    if not sensors.flux_alone:
        states, values = np.array(sensors.rating[:2])
        slopes = np.diff(values) / np.diff(states)
        line = float(values[0]) + float(slopes[0]) * (x - float(states[0]))
        corners = _sum(np.diff(slopes), [_ramp(x - knot) for knot in states[1:-1].tolist()])
        added = _sum(np.array(sensors.coefficients), _terms(sensors.terms, u))
        fluxes[sensors.state] = line + corners + added
    return fluxes


def _as_text(name: str) -> str:
    """LaTeX that shows ``name`` as it is: each character that could be markup goes by its code."""
    if re.fullmatch(r"[A-Za-z]", name):
        return name
    if re.fullmatch(r"u[0-9]+", name):
        return f"u_{{{name[1:]}}}"
    pieces = re.findall(r"([A-Za-z0-9 ]+)|(.)", name, flags=re.DOTALL)
    parts = (
        rf"\text{{{plain}}}" if plain else rf"\unicode{{x{ord(other):X}}}"
        for plain, other in pieces
    )
    return "{" + "".join(parts) + "}"


class FluxList(list):
    """One expression per field, or in two dimensions one such list per axis."""

    def _rows(self, letter: str = "f") -> list[tuple[str, Any]]:
        if self and isinstance(self[0], FluxList):
            return [row for axis, name in zip(self, "fg", strict=True) for row in axis._rows(name)]
        return [(f"{letter}_{{{field}}}", flux) for field, flux in enumerate(self)]

    def _repr_latex_(self) -> str:
        lines = []
        for label, flux in self._rows():
            names = {symbol: _as_text(symbol.name) for symbol in flux.free_symbols}
            rounded = flux.xreplace(
                {n: sympy.Float(n, SHOWN_DIGITS) for n in flux.atoms(sympy.Float)}
            )
            lines.append(f"{label} &= {sympy.latex(rounded, symbol_names=names)}")
        return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"
