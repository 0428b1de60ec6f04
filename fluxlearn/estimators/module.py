"""A fitted law as a torch module in the user's units."""

import json
from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict
from threading import RLock
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call

from fluxlearn.estimators import law
from fluxlearn.estimators.law_parameters import check_domain
from fluxlearn.estimators.parameters import check_grid
from fluxlearn.forecasting.forecast import grid_ratios, refuse_endless
from fluxlearn.forecasting.given import check_reach
from fluxlearn.forecasting.positivity import keep_physical
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.edges import Edges, observed_widths, rim
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.trajectories import Layout, for_prediction
from fluxlearn.trajectories.spacing import check_times, frame_times

# functional_call puts the weights into the rollout while it runs, so threads take turns.
_TURNS = RLock()


class LawModule(nn.Module):
    """What ``to_torch`` returns. It computes in float64, and answers in the type of its input.

    Attributes
    ----------
    weights : ParameterDict
        What the fit learned. Coefficients that it left at zero, or was given, are not among them,
        so further training keeps a formula's terms, and keeps conserved what was. Everything else
        is a buffer, and the ``state_dict`` also describes the law's terms, units and boundaries.
    """

    def __init__(self, rollout: Rollout, layout: Layout, history: int) -> None:
        super().__init__()
        blueprint = rollout.blueprint
        refused = {
            "positions or flux_field": blueprint.sensors,
            "hidden_fields": blueprint.hidden,
            f"history={history}": history > 1,
        }
        for name, used in refused.items():
            if used:
                raise ValueError(
                    f"to_torch cannot export a model with {name}: its state has to be estimated "
                    "from the readings first, which is not differentiable. Use predict"
                    + (", or set_params(history=1)." if "history" in name else ".")
                )
        self.layout = layout
        self.register_load_state_dict_pre_hook(_refuse_another_law)
        self.weights = nn.ParameterDict()
        # The rollout is only a pattern. As a child, requires_grad_ would thaw its constants.
        vars(self)["_calls"] = _Calls(deepcopy(rollout).requires_grad_(False))
        if isinstance(model := self._rollout.model, UpwindScheme):
            model.exact_gradients, model.fixed_support = True, model.support
        tensors = dict([*rollout.named_parameters(), *rollout.named_buffers()])
        self.names = {name: name.replace(".", "_") for name in tensors}
        for name, key in self.names.items():
            values = tensors[name]
            self.register_buffer(key, values.detach().clone())
            learned = (values != 0) & values.requires_grad
            if name == "model.coefficients":
                learned &= rollout.terms["flux"].fixed() == 0
            if learned.any():
                self.register_buffer(f"{key}_learned", learned)
                self.weights[key] = nn.Parameter(values.detach()[learned])
        self.register_buffer("offset", None)
        if rollout.model.conservative:
            # What predict_flux adds: a known flux's constant, and NaN for a field without a flux.
            mean = np.array([blueprint.units.shift])
            own = self._call(_flux, torch.from_numpy(mean).to(rollout.parity.device)).detach()
            self.offset = own.new_tensor(law.flux(rollout, law.Points(mean))) - own

    @property
    def _rollout(self) -> Rollout:
        return vars(self)["_calls"].rollout

    def get_extra_state(self) -> Tensor:
        """What is no tensor, as the bytes of JSON, which every format for weights can hold."""
        parts = [asdict(self._rollout.blueprint), asdict(self.layout)]
        support = getattr(self._rollout.model, "support", np.zeros(0))
        text = json.dumps([*parts, support.tolist()], default=float)
        return torch.tensor(list(text.encode()), dtype=torch.uint8)

    def set_extra_state(self, state: Tensor) -> None:
        """Nothing to take: ``_refuse_another_law`` has seen that it is the same."""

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
        start = _as_tensor(start)
        blueprint = self._rollout.blueprint
        if isinstance(times, Tensor) and times.requires_grad:
            raise ValueError("The module has no gradient for times. Pass times.detach().")
        times = check_times(times.tolist() if isinstance(times, Tensor) else times)
        data = for_prediction(np.broadcast_to(0.0, start.shape), None, self.layout)
        check_grid(blueprint.stencil, check_domain(blueprint, data))
        first = data.starts[0]
        units = blueprint.units
        known = frame_times(data.intervals[0], 0, first.n_frames)
        check_reach(blueprint, known, times)
        shift, scale = _units(self._rollout, start)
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
        solved = self._call(_solve, problem).movedim(0, -1) * scale + shift
        solved = _Repaired.apply(solved, read[0], blueprint)
        solved = solved.masked_fill(solid, torch.nan).to(start.dtype)
        return solved.reshape(len(start), len(times), *first.state_shape)

    @property
    def flux(self) -> nn.Module:
        """The learned flux, as ``predict_flux`` gives it: a module that shares these weights.

        It takes states ``(..., n_fields)`` to fluxes of that shape, or ``(2, ..., n_fields)`` in
        two dimensions. ``torch.export`` accepts it.
        """
        return _Flux(self)

    def _flux(self, states: Tensor) -> Tensor:
        if self.offset is None:
            raise TypeError("This model learns a rate, not a flux. Fit ConservativeFluxRegressor.")
        states = _as_tensor(states)
        n = self.layout.n_fields
        states = states.reshape(-1, 1) if n == 1 and states.ndim < 2 else states
        if states.shape[-1:] != (n,):
            raise ValueError(
                f"states must have shape (..., {n}), with the fields last; got "
                f"{tuple(states.shape)}."
            )
        flux = self._call(_flux, states.reshape(-1, n))
        flux = (flux + self.offset).to(states.dtype)
        return flux.reshape(*flux.shape[:-2], *states.shape)

    def _call(self, function: Callable, argument: Any) -> Tensor:
        """``function(rollout, argument)``, with the present ``weights`` in the rollout."""
        values = {}
        for name, key in self.names.items():
            tensor = getattr(self, key)
            if key in self.weights:
                tensor = tensor.masked_scatter(getattr(self, f"{key}_learned"), self.weights[key])
            values[f"rollout.{name}"] = tensor.double() if tensor.is_floating_point() else tensor
        with _TURNS:
            return functional_call(vars(self)["_calls"], values, (function, argument))


class _Flux(nn.Module):
    """``LawModule.flux``."""

    def __init__(self, module: LawModule) -> None:
        super().__init__()
        self.module = module

    def forward(self, states: Tensor) -> Tensor:
        return self.module._flux(states)


class _Repaired(torch.autograd.Function):
    """What ``predict`` repairs, as a constant. Only in here are torch.func's tensors plain."""

    @staticmethod
    def forward(solved: Tensor, starts: Tensor, blueprint: Blueprint) -> Tensor:
        repaired = solved.numpy(force=True).copy()
        for start, run in zip(blueprint.units.to_user(starts), repaired, strict=True):
            keep_physical(blueprint, start, run)
        return solved.new_tensor(repaired)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return gradients[0], None, None


class _Calls(nn.Module):
    """Lets ``functional_call``, which only knows ``forward``, run any function of a rollout."""

    def __init__(self, rollout: Rollout) -> None:
        super().__init__()
        self.rollout = rollout

    def forward(self, function: Callable, argument: Any) -> Tensor:
        return function(self.rollout, argument)


def _refuse_another_law(module: LawModule, state: dict[str, Any], prefix: str, *_: Any) -> None:
    """torch calls this before it copies any tensor, so a refusal leaves the module as it was."""
    own = module.get_extra_state()
    if state.get(f"{prefix}_extra_state", own).tolist() != own.tolist():
        raise RuntimeError(
            "This state_dict is that of a law with other terms, units or boundaries. Load it "
            "into to_torch() of the estimator that it came from, which fluxlearn.save keeps."
        )


def _solve(rollout: Rollout, problem: InitialValueProblem) -> Tensor:
    with torch.no_grad():
        refuse_endless(rollout, problem)
    return rollout(problem)


def _as_tensor(values: Any) -> Tensor:
    values = torch.as_tensor(values)
    return values if values.is_floating_point() else values.double()


def _units(rollout: Rollout, like: Tensor) -> Tensor:
    """The shift and the scale of each field."""
    units = rollout.blueprint.units
    return torch.tensor([units.shift, units.scale], dtype=torch.float64, device=like.device)


def _flux(rollout: Rollout, states: Tensor) -> Tensor:
    """From states ``(n, n_fields)`` to their flux but for a constant, in the user's units."""
    blueprint = rollout.blueprint
    shift, scale = _units(rollout, states)
    fluxes = []
    u = ((states - shift) / scale).T
    for axis in range(blueprint.n_axes):
        if is_upwind(blueprint.model):
            flux = rollout.flux_and_jacobian(u, axis)[0]
        else:
            flux = rollout.uniform_flux(u, axis)
        fluxes.append(flux.T * scale * blueprint.units.speed(axis))
    return torch.stack(fluxes).squeeze(0)
