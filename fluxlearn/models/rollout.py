"""A law's terms on a domain, stepped through time."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from fluxlearn.models.base import AxisOperator
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.domain import Domain
from fluxlearn.models.edges import with_inflows
from fluxlearn.models.extension import amended_operator
from fluxlearn.models.fallback import Fallback, GuardedRungeKutta, LaxWendroff
from fluxlearn.models.flux import Flux
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.registry import TERMS, build_model
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.models.term import Term
from fluxlearn.numerics.stepping import INTEGRATORS, Impose, Rate, RungeKutta, Stepper, march

# The Courant number up to which Runge-Kutta steps of the limited scheme create no new extrema.
TVD_COURANT = 0.5
# Lax and Wendroff's steps create none up to one. The rest lets waves speed up from step to step.
SINGLE_STEP_COURANT = 0.95
# Waves slower than this, in model units, do not lengthen the step any further.
SLOWEST_WAVE = 0.1


class Pace(NamedTuple):
    """The Courant number, the longest step, and one that is ordinary for the training data."""

    courant: float
    longest: float
    ordinary: float


class Rollout(nn.Module):
    """Integrates a law: the flux of its ``model``, and the further terms that are its children."""

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        self.blueprint = blueprint
        self.model = build_model(blueprint, generator)
        for name, kind in TERMS.items():
            if kind.wanted(blueprint):
                self.add_module(name, kind(blueprint, generator))

    @property
    def terms(self) -> dict[str, Term]:
        """The parts of the law, by name. The flux is the first."""
        others = {name: child for name, child in self.named_children() if isinstance(child, Term)}
        return {"flux": Flux(self.blueprint, self.model), **others}

    @property
    def parity(self) -> Tensor:
        """``blueprint.parity``, on the device of the weights."""
        return torch.tensor(self.blueprint.parity, device=next(self.parameters()).device)

    def domain(self, problem: InitialValueProblem) -> Domain:
        """Where ``problem`` is solved."""
        return Domain(self.blueprint, problem, self.model.ghosts)

    def forward(self, problem: InitialValueProblem) -> Tensor:
        """Return the frames ``(n_fields, batch, n_frames, *cells)`` at the problem's times."""
        stepper, start = self._stepper(problem)
        frames = march(stepper, start, problem.times, self.pace(problem).ordinary)
        frames = frames[: len(problem.start)]
        if problem.edges:
            problem.edges.write(frames.flatten(3), problem.times)
        return frames

    @property
    def falls_back(self) -> bool:
        """Whether a step that ends in an unsound state is taken again, there at first order."""
        model = self.model
        own = type(model).operator is UpwindScheme.operator
        return own and isinstance(model, UpwindScheme) and not model.is_scalar

    @property
    def takes_single_steps(self) -> bool:
        """Whether Lax and Wendroff's steps, which know only a flux, replace Runge-Kutta's."""
        blueprint = self.blueprint
        free = blueprint.integrator == "auto" and blueprint.step is None
        only_flux = self.terms.keys() <= {"flux", "medium"} and not blueprint.changing
        return self.falls_back and free and only_flux

    def _stepper(self, problem: InitialValueProblem) -> tuple[Stepper, Tensor]:
        """What steps ``problem``, and the state that it starts from."""
        start = problem.start
        domain = self.domain(problem)
        method = INTEGRATORS[self.blueprint.runge_kutta]
        single = self.takes_single_steps
        # Patches are only scored, so they need not pay for a check of every stage.
        if not (single or (self.falls_back and problem.origin is None)):
            rate = self.rate(problem)
            impose: Impose | None = domain.impose
            if problem.inflows:
                rate, start, impose = with_inflows(problem.inflows, rate, start, impose)
            return RungeKutta(rate, method, impose, wary=problem.origin is None), start
        assert isinstance(self.model, UpwindScheme)
        fallback = Fallback(self.model, self.blueprint, problem)
        if not single:
            return GuardedRungeKutta(self.rate(problem), method, domain.impose, fallback), start
        sweeps = [self._divergence(domain, axis) for axis in range(self.blueprint.n_axes)]
        courant, longest, _ = self.pace(problem)
        return LaxWendroff(sweeps, courant, longest, domain.impose, fallback), start

    def flux_and_jacobian(
        self, states: Tensor, axis: int, x: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The sum over the terms; for a medium at the places ``(n_axes, n)``, or else its mean."""
        parts = (term.flux_and_jacobian(states, axis, x) for term in self.terms.values())
        flux, jacobian = (sum(part, states.new_zeros(())) for part in zip(*parts, strict=True))
        return flux, jacobian

    def wave_matrix(self, states: Tensor, axis: int) -> Tensor:
        """The Jacobian among the fields that move, whose eigenvalues are the wave speeds."""
        moving = list(self.blueprint.predicted)
        return self.flux_and_jacobian(states, axis)[1][moving][:, moving]

    def linear_parts(self) -> dict[str, Tensor]:
        """The coefficients of each term. See ``by_field`` for their shapes."""
        return {name: term.coefficients for name, term in self.terms.items()}

    def coefficients(self) -> Tensor:
        """A copy of the linear parts side by side, ``(n_fields, n_coefficients)``."""
        parts = (by_field(part.detach()) for part in self.linear_parts().values())
        return torch.cat([part.reshape(len(part), -1) for part in parts], dim=1)

    @torch.no_grad()
    def set_coefficients(self, coefficients: Tensor) -> None:
        """The reverse of ``coefficients``."""
        parts = [by_field(part) for part in self.linear_parts().values()]
        blocks = coefficients.split([part[0].numel() for part in parts], dim=1)
        for part, block in zip(parts, blocks, strict=True):
            part.copy_(block.reshape(part.shape))

    def pace(self, problem: InitialValueProblem) -> Pace:
        """What limits the time steps of ``problem``."""
        blueprint = self.blueprint
        spacing = problem.spacings
        courant = INTEGRATORS[blueprint.runge_kutta].courant
        if self.takes_single_steps:
            courant = SINGLE_STEP_COURANT
        # Patches are only scored, so they need not pay for the guarantee.
        elif problem.origin is None:
            courant = min(courant, TVD_COURANT)
        # Given values and sources change on the scale of a frame, however slow the waves are.
        sourced = any(type(term).cell_rate is not Term.cell_rate for term in self.terms.values())
        paced = sourced or blueprint.reads_later_frames
        longest = blueprint.frame if paced else courant * min(spacing) / SLOWEST_WAVE
        return Pace(courant, longest, min(spacing) * min(blueprint.frame, 1.0))

    def spreading(self, problem: InitialValueProblem) -> Tensor:
        """The steps per unit time that the terms need beside the waves, for each member."""
        domain = self.domain(problem)
        frequency = sum(term.frequency(domain) for term in self.terms.values())
        return problem.times.new_full((len(problem),), frequency)

    def rate(self, problem: InitialValueProblem) -> Rate:
        """Prepare the semi-discrete equation of ``problem``, with its longest stable step."""
        blueprint = self.blueprint
        domain = self.domain(problem)
        operators = [self._divergence(domain, axis) for axis in range(blueprint.n_axes)]
        sources = [part for term in self.terms.values() if (part := term.cell_rate(domain))]
        courant, longest, _ = self.pace(problem)
        spreading = self.spreading(problem)
        given = torch.tensor(blueprint.given, device=domain.like.device)

        def rate(u: Tensor, troubled: Tensor | None = None) -> tuple[Tensor, Tensor]:
            change = sum((source(u) for source in sources), u.new_zeros(()))
            frequency = spreading
            for operator in operators:
                divergence, crossings = operator(u, troubled)
                change = change - divergence
                if crossings is not None:
                    frequency = frequency + crossings / courant
            change = change.index_fill(0, given, 0) if blueprint.given else change
            if blueprint.step is None:
                return change, (1 / frequency).clamp(max=longest)
            return change, blueprint.step / (blueprint.step * spreading).ceil().clamp(min=1)

        return rate

    def uniform_flux(self, states: Tensor, axis: int) -> Tensor:
        """The model's numerical flux where all cells have the same state, ``(n_fields, n)``."""
        cells = [sum(self.model.ghosts) if a == axis else 1 for a in range(self.blueprint.n_axes)]
        u = states.reshape(*states.shape, *[1] * len(cells)).repeat(1, 1, *cells)
        return self.model.operator(axis, u)(u)[0].flatten(1)

    def at_wall(self, axis: int, like: Tensor) -> Tensor:
        """The flux of each field through a wall, or NaN where the mirrored cells decide it.

        Nothing crosses a wall. A learned flux has an arbitrary constant, so "nothing" is the flux
        of a state at rest.
        """
        blueprint = self.blueprint
        flux = self.uniform_flux(like.new_tensor(blueprint.at_rest(axis))[:, None], axis)[:, 0]
        free = [*blueprint.odd_fields[axis], *blueprint.unconserved, *blueprint.given]
        return flux.index_fill(0, torch.tensor(free, device=like.device).long(), torch.nan)

    def _divergence(self, domain: Domain, axis: int) -> AxisOperator:
        """The flux's divergence along ``axis``, and the cells that the fastest wave crosses."""
        faces = domain.faces[axis]
        h = domain.spacings[axis]
        terms = self.terms.values()
        amendments = [amend for term in reversed(terms) if (amend := term.amendment(domain, axis))]
        operator = amended_operator(self.model, axis, domain.like, amendments)
        further = [flux for term in terms if (flux := term.face_flux(domain, axis))]
        sealed = self.model.conservative and bool(faces.walls.any())
        if sealed:
            at_wall = self.at_wall(axis, domain.like).view(domain.per_field)
            wall = faces.walls & ~at_wall.isnan()

        def divergence(
            u: Tensor, troubled: Tensor | None = None, step: Tensor | None = None
        ) -> tuple[Tensor, Tensor | None]:
            if troubled is not None:
                # Ghost cells are troubled with the cells that they are made from.
                marks = troubled.expand_as(u).to(u)
                troubled = (faces.padded(marks) != faces.padded(0 * marks))[:1]
            ratio = None if step is None else step / h
            more = () if troubled is None and ratio is None else (troubled, ratio)
            values, fastest = operator(faces.padded(u), *more)
            if not self.model.conservative:
                return values, None
            values = sum((flux(u) for flux in further), values)
            if sealed:
                values = torch.where(wall, at_wall, values)
            if fastest is not None and fastest.ndim > 1:
                fastest = faces.largest(fastest)
            change = faces.difference(values)
            crossings = None if fastest is None else fastest / h
            return (change if h == 1 else change / h), crossings

        return divergence

    def _load_from_state_dict(self, weights: dict[str, Any], prefix: str, *rest: Any) -> None:
        # In formats 1 and 2 the diffusion was a parameter of the rollout itself.
        if prefix + "diffusion" in weights:
            weights[prefix + "diffusion.coefficients"] = weights.pop(prefix + "diffusion")
        super()._load_from_state_dict(weights, prefix, *rest)


def by_field(part: Tensor) -> Tensor:
    """A view of a linear part with its fields first; one with three axes has them second."""
    return part.transpose(0, 1) if part.ndim == 3 else torch.atleast_1d(part)
