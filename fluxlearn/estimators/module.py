"""A fitted law as a torch module in the user's units."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call

from fluxlearn.estimators import law
from fluxlearn.estimators.parameters import check_grid
from fluxlearn.estimators.richer import check_domain
from fluxlearn.forecasting.forecast import grid_ratios
from fluxlearn.forecasting.given import check_reach
from fluxlearn.forecasting.positivity import keep_physical
from fluxlearn.models.edges import Edges, observed_widths, rim
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.trajectories import Layout, for_prediction
from fluxlearn.trajectories.spacing import check_times, frame_times


class LawModule(nn.Module):
    """What ``to_torch`` returns. It computes in float64, and answers in the type of its input.

    Attributes
    ----------
    weights : ParameterDict
        What the fit learned. Coefficients that it left at zero, or was given, are not among them,
        so further training keeps a formula's terms, and keeps conserved what was.
    """

    def __init__(self, rollout: Rollout, layout: Layout) -> None:
        super().__init__()
        blueprint = rollout.blueprint
        refused = {"positions or flux_field": blueprint.sensors, "hidden_fields": blueprint.hidden}
        for name, used in refused.items():
            if used:
                raise ValueError(
                    f"to_torch cannot export a model with {name}: its state has to be estimated "
                    "from the readings first, which is not differentiable. Use predict."
                )
        self.layout, self.weights, self.learned = layout, nn.ParameterDict(), {}
        for name, values in rollout.named_parameters():
            learned = (values != 0) & values.requires_grad
            if name == "model.coefficients":
                learned &= rollout.terms["flux"].fixed() == 0
            if learned.any():
                self.learned[name] = learned
                self.weights[name.replace(".", "_")] = nn.Parameter(values.detach()[learned])
        self.frozen = _Calls(deepcopy(rollout).requires_grad_(False))
        if isinstance(model := self.frozen.rollout.model, UpwindScheme):
            model.exact_gradients = True
        self.offset = None
        if rollout.model.conservative:
            # What predict_flux adds: a known flux's constant, and NaN for a field without a flux.
            mean = np.array([blueprint.units.shift])
            own = self._call(_flux, torch.from_numpy(mean).to(rollout.parity.device))
            self.offset = law.flux(rollout, law.Points(mean)) - own.detach().cpu().numpy()

    def forward(self, start: Tensor, times: Any) -> Tensor:
        """Solve the law, as ``predict(start, times=times)`` does.

        Parameters
        ----------
        start : Tensor of shape (n, *state), or (n, n_times, *state)
            On the training grid's spacing, without gaps. Of frames after the first, only observed
            ends and given fields are read.
        times : array-like of shape (n_frames,)

        Returns
        -------
        Tensor of shape (n, n_frames, *state)
        """
        start, blueprint = _as_tensor(start), self.frozen.rollout.blueprint
        times = check_times(times.detach().cpu().numpy() if isinstance(times, Tensor) else times)
        data = for_prediction(np.broadcast_to(0.0, start.shape), None, self.layout)
        check_grid(blueprint.stencil, check_domain(blueprint, data))
        first, units = data.starts[0], blueprint.units
        known = frame_times(data.intervals[0], 0, first.n_frames)
        check_reach(blueprint, known, times)
        shift, scale = _units(self.frozen.rollout, start)
        frames = start.reshape(len(start), len(known), *first.cells, -1)
        mask = blueprint.obstacles.mask[..., None] if blueprint.obstacles else False
        solid = torch.as_tensor(mask, device=start.device)
        frames = ((frames - shift) / scale).masked_fill(solid, 0).movedim(-1, 0)
        clock, wanted = (
            shift.new_tensor(t / units.time).repeat(len(start), 1) for t in (known, times)
        )
        ends = rim(first.cells, observed_widths(blueprint.sides)).to(start.device)
        read = (frames[:, :, 0], frames[..., ends], frames[list(blueprint.given)])
        if not all(part.isfinite().all() for part in read):
            raise ValueError(
                "start has gaps or infinite values where the law reads it. Fill them first, as "
                "estimate_state does."
            )
        edges = Edges.of(frames, clock, ends, blueprint.given) if len(known) > 1 else None
        problem = InitialValueProblem(read[0], wanted, edges, None, grid_ratios(blueprint, data.dx))
        solved = self._call(Rollout.__call__, problem).movedim(0, -1) * scale + shift
        repaired = solved.detach().cpu().numpy().copy()
        for begun, run in zip(units.to_user(read[0]), repaired, strict=True):
            keep_physical(blueprint, begun, run)
        # What predict repairs is added as a constant.
        solved = solved + (solved.new_tensor(repaired) - solved.detach())
        solved = solved.masked_fill(solid, torch.nan).to(start.dtype)
        return solved.reshape(len(start), len(times), *first.state_shape)

    def flux(self, states: Tensor) -> Tensor:
        """The learned flux, as ``predict_flux`` gives it.

        Parameters
        ----------
        states : Tensor of shape (..., n_fields)

        Returns
        -------
        Tensor of shape (..., n_fields), or (2, ..., n_fields) in two dimensions
        """
        if self.offset is None:
            raise TypeError("This model learns a rate, not a flux. Fit ConservativeFluxRegressor.")
        states, n = _as_tensor(states), self.layout.n_fields
        states = states.reshape(-1, 1) if n == 1 and states.ndim < 2 else states
        if states.shape[-1:] != (n,):
            raise ValueError(
                f"states must have shape (..., {n}), with the fields last; got "
                f"{tuple(states.shape)}."
            )
        flux = self._call(_flux, states.reshape(-1, n))
        flux = (flux + flux.new_tensor(self.offset)).to(states.dtype)
        return flux.reshape(*flux.shape[:-2], *states.shape)

    def _call(self, function: Callable, argument: Any) -> Tensor:
        """``function(rollout, argument)``, with the present ``weights`` in the rollout."""
        rollout = self.frozen.rollout
        values = dict([*rollout.named_parameters(), *rollout.named_buffers()])
        for name, learned in self.learned.items():
            weights = self.weights[name.replace(".", "_")]
            values[name] = values[name].masked_scatter(learned.to(weights.device), weights)
        doubles = {f"rollout.{k}": v.double() for k, v in values.items() if v.is_floating_point()}
        return functional_call(self.frozen, doubles, (function, argument))


class _Calls(nn.Module):
    """Lets ``functional_call``, which only knows ``forward``, run any function of a rollout."""

    def __init__(self, rollout: Rollout) -> None:
        super().__init__()
        self.rollout = rollout

    def forward(self, function: Callable, argument: Any) -> Tensor:
        return function(self.rollout, argument)


def _as_tensor(values: Any) -> Tensor:
    values = torch.as_tensor(values)
    return values if values.is_floating_point() else values.double()


def _units(rollout: Rollout, like: Tensor) -> Tensor:
    """The shift and the scale of each field."""
    units = rollout.blueprint.units
    return torch.tensor([units.shift, units.scale], dtype=torch.float64, device=like.device)


def _flux(rollout: Rollout, states: Tensor) -> Tensor:
    """From states ``(n, n_fields)`` to their flux but for a constant, in the user's units."""
    blueprint, (shift, scale), fluxes = rollout.blueprint, _units(rollout, states), []
    u = ((states - shift) / scale).T
    for axis in range(blueprint.n_axes):
        if is_upwind(blueprint.model):
            flux = rollout.flux_and_jacobian(u, axis)[0]
        else:
            flux = rollout.uniform_flux(u, axis)
        fluxes.append(flux.T * scale * blueprint.units.speed(axis))
    return torch.stack(fluxes).squeeze(0)
