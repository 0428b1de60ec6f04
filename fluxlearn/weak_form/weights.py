"""How far each of the narrow equations can be trusted."""

import torch
from torch import Tensor

from fluxlearn.readings.sample import thinned
from fluxlearn.weak_form.equations import Equations
from fluxlearn.weak_form.likelihood import Weighed

# The error variances come from a pilot fit of this many equations, refitted this often.
PILOT_EQUATIONS, ROUNDS = 12_000, 4
# Errors follow Student's t with this many degrees of freedom, so outliers lose their weight.
DEGREES_OF_FREEDOM = 4.0
# No equation is trusted beyond float32's precision, or beyond this share of its own size.
ABSOLUTE_FLOOR, RELATIVE_FLOOR = 1e-6, 5e-4
# The residuals at rough faces are far smaller than this says, but they repeat from shock to
# shock and so never average out. Trusting them bends the flux inside every shock.
ROUGH_DISTRUST = 6.0
# Only residuals beyond this many deviations lose weight in the end: a milder rule would tie the
# result to the pilot fit.
OUTLIER = 3.0


def weigh(
    equations: Equations, roughness: Tensor, signal: Tensor, field: int, n_runs: int
) -> Weighed:
    """Weigh what ``narrow_equations`` gives for ``n_runs`` runs, for one field.

    An equation's error variance is ``a + b * roughness + c * signal``, fitted to the residuals.
    """
    index = equations.of_field(field)
    causes = torch.stack([torch.ones_like(signal), roughness, signal])
    change = equations.columns[index[-1]].square().mean()
    floors = causes.new_tensor([ABSOLUTE_FLOOR, 0.0, RELATIVE_FLOOR]) ** 2
    shares = causes.new_tensor([0.01 * change, 0.01, 0.01]) + floors
    some = torch.from_numpy(thinned(len(signal), PILOT_EQUATIONS))
    pilot = equations.subset(some)
    pilot_causes = causes[:, some]
    weights = 1 / (shares @ pilot_causes)
    size = (pilot.columns[index[:-1]].square().mean(1) / signal[some].mean()).nan_to_num(1, 1)
    prior = 1 / size.clamp(min=1e-300).where(size > 0, 1)
    for _ in range(ROUNDS):
        residuals = Weighed(pilot, field, weights).residuals(prior, equations)
        squares = residuals[some] ** 2
        for _ in range(2 * ROUNDS):
            variance = shares @ pilot_causes
            weights = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM * variance + squares)
            seen = pilot_causes @ (weights * squares / variance)
            shares = torch.maximum(shares * seen / (pilot_causes @ (1 / variance) + 1e-300), floors)
    weights = 1 / (shares @ causes + ROUGH_DISTRUST * roughness).maximum((residuals / OUTLIER) ** 2)
    if equations.instruments is None:
        # Without noise, the errors are as small as the residuals show. But on one shock tube any
        # flux can make those tiny, so each run earns only its own share of that trust.
        weights /= (weights * residuals**2).mean().clamp(1 / n_runs, 1)
    return Weighed(equations, field, weights)
