"""A fitted law in another domain: between other boundaries, or round other obstacles."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from fluxlearn.estimators.law_parameters import check_obstacles
from fluxlearn.estimators.parameters import check_odd_fields
from fluxlearn.estimators.torch_state import torch_defaults
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.numerics.speeds import eigenvalues
from fluxlearn.trajectories import Trajectories
from fluxlearn.validation import Sides, check_boundary, is_auto

# In a state at rest, the wave speeds add up to less than this share of the fastest.
BALANCED = 0.25


def elsewhere(
    rollout: Rollout, data: Trajectories, boundary: Any, obstacles: Any, odd_fields: Any
) -> Rollout:
    """A rollout that shares the weights of this one. What is None stays as it was in training."""
    old = new = rollout.blueprint
    if boundary is not None:
        new = _with_sides(new, _check_sides(boundary, old.sides))
    if obstacles is not None:
        if old.n_axes != 2 or not is_upwind(old.model):
            raise ValueError(
                "obstacles need two dimensions, and flux_model='structured' or 'symbolic'."
            )
        new = replace(new, obstacles=check_obstacles(obstacles, data))
    odd = list(old.odd_fields)
    for axis in range(old.n_axes):
        if _has_walls(new, axis) and not _has_walls(old, axis):
            if old.hidden:
                raise ValueError(
                    "A wall stops the hidden field, whose zero is unknown if training had no "
                    "wall. Fit on data with boundary='reflect'."
                )
            odd[axis] = (
                _turned_round(rollout, axis)
                if is_auto(odd_fields)
                else check_odd_fields(odd_fields, old.n_axes, old.n_fields)[axis]
            )
    moved = copy(rollout)
    moved.blueprint = replace(new, odd_fields=tuple(odd))
    return moved


def _check_sides(boundary: Any, trained: Sides) -> Sides:
    """The sides that were asked for, with those of training for ``"auto"``."""
    sides = np.array(check_boundary(boundary, len(trained)))
    sides = np.where(sides == "auto", trained, sides).tolist()
    return check_boundary(sides[0] if len(sides) == 1 else sides, len(trained))


def _with_sides(blueprint: Blueprint, sides: Sides) -> Blueprint:
    sensors = blueprint.sensors
    ring = "periodic" in sides[0]
    if sensors and sensors.periodic != ring:
        grid = sensors.at(np.array(sensors.places), 1.0, ring)
        sensors = replace(sensors, n_cells=grid.n_cells, periodic=ring)
    return replace(blueprint, sides=sides, sensors=sensors)


def _has_walls(blueprint: Blueprint, axis: int) -> bool:
    return "reflect" in blueprint.sides[axis] or blueprint.obstacles is not None


def _drifts(rollout: Rollout, fields: list[int], axis: int) -> bool:
    """Whether waves prefer one way where these ``fields`` are zero. Then those are no momenta."""
    if not rollout.model.conservative:
        return False
    state = np.array([rollout.blueprint.units.shift])
    state[:, fields] = 0
    at = rollout.blueprint.units.to_model(state).to(rollout.parity.device)
    with torch_defaults():
        speeds = eigenvalues(rollout.flux_and_jacobian(at, axis)[1]).real
    return bool(speeds.sum().abs() > BALANCED * speeds.abs().max())


def _turned_round(rollout: Rollout, axis: int) -> tuple[int, ...]:
    """The field that changes sign at a wall across ``axis``, for a law that never met one.

    A scalar law has none. A system has a momentum for each axis, and those take both signs. The
    one along ``axis`` is what a slope in the other fields sets going from rest.
    """
    blueprint = rollout.blueprint
    units = rollout.blueprint.units
    moving = [field for field in blueprint.predicted if field not in blueprint.constants]
    signed = [field for field in moving if units.low[field] < 0 < units.high[field]]
    if len(moving) == 1:
        return ()
    if len(signed) != blueprint.n_axes or signed == moving or _drifts(rollout, signed, axis):
        raise ValueError(
            "This model met no wall in training, and the data does not tell which fields change "
            "sign at one, as a momentum does. Name them, as in model.set_params(odd_fields=[1]), "
            "with one list per axis in two dimensions. It needs no new fit."
        )
    width = 2 * sum(rollout.model.ghosts)
    states = np.zeros((1, *[width] * blueprint.n_axes, blueprint.n_fields)) + units.shift
    np.moveaxis(states, 1 + axis, -2)[:] += np.linspace(0, 0.1, width)[:, None] * units.scale
    states[..., signed] = 0
    plain = copy(rollout)
    plain.blueprint = replace(blueprint, obstacles=None)
    with torch_defaults():
        problem = InitialValueProblem(units.to_model(states), torch.ones(1, 1).double())
        problem = problem.to(rollout.parity.device)
        rates = plain.rate(problem)(problem.start)[0][signed].abs().flatten(1).median(1).values
    return (signed[int(rates.argmax())],)
