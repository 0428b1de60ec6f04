"""Writes the report of any fit, and warns of what the user has to know."""

import numpy as np

from fluxlearn.formulas.terms import distinct_terms
from fluxlearn.judging.judge import Choice
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.models.spline import SplineFlux
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.report.examination import Findings
from fluxlearn.report.report import Report
from fluxlearn.report.sensors import SensorRow, flux_direction, sensor_rows
from fluxlearn.settings import Settings
from fluxlearn.warn import PoorFitWarning, warn

ORDERS = {1: "first", 2: "second", 3: "fifth", 4: "seventh", 5: "ninth"}


def summarise(
    choice: Choice, findings: Findings, names: list[str], positions: tuple[float, ...]
) -> Report:
    """The report on the best law."""
    rollout = choice.best.rollout
    units = rollout.blueprint.read_units
    sensors = rollout.blueprint.sensors
    rows: tuple[SensorRow, ...] = ()
    if sensors:
        errors = choice.judge.held_out.sensor_errors(rollout)
        rows = sensor_rows(rollout.blueprint, positions, names, errors, findings.noise)
    reads_flux = sensors is not None and sensors.flux_field is not None
    return Report(
        field_names=tuple(names),
        noise=tuple(findings.noise.tolist()),
        errors=findings.errors,
        left_out=findings.left_out,
        boundary=rollout.blueprint.sides,
        state_range=tuple(zip(units.low, units.high, strict=True)),
        cells_per_frame=findings.cells_per_frame,
        unexplained=choice.judgement.reported,
        skill=choice.judgement.skill,
        scheme=_scheme(rollout, choice.best.how),
        cause=findings.cause,
        advice=findings.advice,
        faults=findings.faults,
        _elliptic=choice.judgement.elliptic if is_upwind(rollout.blueprint.model) else None,
        _sensors=rows,
        _direction=flux_direction(rollout) if reads_flux else None,
    )


def warn_of(report: Report, choice: Choice, settings: Settings) -> None:
    """Warn of readings that were left out or mended, and of a law that is not to be trusted."""
    if report.left_out:
        found = "; ".join(kind.describe(list(report.field_names)) for kind in report.left_out)
        warn(
            f"Left out of the fit: {found}. To fit in silence, mark bad readings with NaN, and "
            "pass separate runs as a list. If these readings are real, set screening=False."
        )
    if report.faults:
        warn(f"Some sensors disagree with the others: {'; '.join(report.faults)}.")
    blueprint = choice.best.rollout.blueprint
    offered = distinct_terms(settings.extra_terms, blueprint.n_fields)
    if offered and set(blueprint.moving) <= dict(blueprint.known).keys():
        warn("extra_terms is not used: known_flux gives the whole flux.")
    elif offered and settings.model == "structured" and not set(offered) & set(blueprint.terms):
        warn("The law has none of the extra_terms: the data favours a flux without them.")
    if report.advice:
        warn(report.advice, PoorFitWarning)
    if elliptic := choice.judgement.elliptic:
        warn(
            f"The law is not hyperbolic at {np.ceil(1000 * elliptic) / 1000:.1%} of the training "
            "states: some wave speeds are not real there, so short waves grow, and the faster the "
            "finer the grid. Train on more varied runs, or give part of the law as known_flux.",
            RuntimeWarning,
        )


def _scheme(rollout: Rollout, how: str) -> str:
    blueprint = rollout.blueprint
    model = rollout.model
    if not isinstance(model, UpwindScheme):
        kind = "flux" if model.conservative else "rate"
        return f"a network's {kind} on the stencil {blueprint.stencil}, {blueprint.runge_kutta}"
    grid = f" on {blueprint.cells[0]} cells" if blueprint.sensors else ""
    parts = [f"{ORDERS[model.half_width if model.is_sharp else 1]}-order upwind{grid}"]
    if model.viscosity.any():
        parts.append("added viscosity")
    if rollout.falls_back:
        parts.append("f-waves")
    parts.append("Lax-Wendroff steps" if rollout.takes_single_steps else blueprint.runge_kutta)
    return f"{', '.join(parts)}; {_flux(model)}, fitted by {how}"


def _flux(model: UpwindScheme) -> str:
    if isinstance(model, SplineFlux):
        return "a spline"
    terms, network = model.used() if isinstance(model, SymbolicFlux) else ([], True)
    if terms:
        return "a formula and a network" if network else "a formula"
    return "a network" if network else "no flux"
