"""Rollouts with random weights."""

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
        "integrator": "tvd_rk3",
        "step": None,
        "frame": 1.0,
        "cells": (64,),
        "riemann_solver": "hllem",
    }
    generator = torch.Generator().manual_seed(seed)
    rollout = Rollout(Blueprint(**blueprint | changes), generator).requires_grad_(False)
    rollout.model.coefficients.normal_(0, 0.3, generator=generator)
    return rollout
