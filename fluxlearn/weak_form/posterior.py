"""A law that the weak form gave, and how sure it is of the coefficients."""

from typing import NamedTuple

from torch import Tensor

from fluxlearn.models.rollout import Rollout


class Posterior(NamedTuple):
    """A normal distribution round the coefficients that a rollout holds, field by field.

    Attributes
    ----------
    rollout : Rollout
        Its formula has only the terms that were chosen.
    factor : Tensor of shape (n_fields, n_coefficients, rank)
        A square root of the covariance of ``Rollout.coefficients``.
    unknowns : Tensor of shape (n_fields, n_unknowns)
        The same law as a solution of the weak form's equations, which have the whole library.
    shortfalls : for each field, the share of its flux that a formula left to the network
    misfit : the largest share by which a field misses the equations, beyond white noise
    """

    rollout: Rollout
    factor: Tensor
    unknowns: Tensor
    shortfalls: list[float]
    misfit: float
