"""Rollouts with random weights, and with a known flux."""

import numpy as np
import sympy
import torch

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.units import Units


def random_rollout(seed, stencil=(2, 3), n_fields=1, side="periodic", positive=False, **changes):
    n_axes = len(changes.get("cells", (64,)))
    ones = (1.0,) * n_fields
    shift = (2.0 * positive,) * n_fields
    low, high = (tuple(s + end for s in shift) for end in (-1.0, 1.0))
    blueprint = {
        "model": "structured",
        "units": Units(shift, ones, low, high, (1.0, 1.3)[:n_axes], 1.0),
        "sides": ((side, side),) * n_axes,
        "odd_fields": ((),) * n_axes,
        "stencil": stencil,
        "hidden_layer_sizes": (8,),
        "activation": "tanh",
        "integrator": "auto",
        "step": None,
        "frame": 1.0,
        "cells": (64,),
    }
    generator = torch.Generator().manual_seed(seed)
    rollout = Rollout(Blueprint(**blueprint | changes), generator).requires_grad_(False)
    rollout.model.coefficients.normal_(0, 0.3, generator=generator)
    return rollout


def exact_rollout(fluxes, low, high, side="extrapolate", **changes):
    """``fluxes`` has a text for each axis and field. The law holds at all states."""
    parts = [[sympy.expand(text).as_coefficients_dict() for text in texts] for texts in fluxes]
    terms = sorted({term for sums in parts for part in sums for term in part} - {0, 1}, key=str)
    shift, scale = np.add(high, low) / 2, np.subtract(high, low) / 2
    units = Units(*map(tuple, (shift, scale, low, high)), (1.0,) * len(fluxes), 1.0)
    known = {"model": "symbolic", "terms": tuple(map(str, terms)), "units": units}
    rollout = random_rollout(0, side=side, cells=(64,) * len(fluxes), **known | changes)
    table = np.array([[[float(part[term]) for term in terms] for part in sums] for sums in parts])
    rollout.model.coefficients.zero_()[..., : len(terms)] = torch.from_numpy(table / scale[:, None])
    rollout.model.box[0], rollout.model.box[1] = -torch.inf, torch.inf
    return rollout
