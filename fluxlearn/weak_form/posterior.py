"""How sure the weak form is of a law's coefficients."""

from dataclasses import dataclass

from torch import Tensor

from fluxlearn.weak_form.columns import Columns


@dataclass
class Posterior:
    """A normal distribution round the coefficients that a rollout holds, field by field.

    Attributes
    ----------
    columns : Columns
        The blocks of ``Rollout.linear_parts``.
    factor : Tensor of shape (n_fields, len(columns), rank)
        A square root of each field's covariance, given that the pruned units stay at zero.
    spread : Tensor like ``factor``
        The same without that condition, which is what the data leaves open.
    unexplained : float
        The share of the data's change that neither the law nor white noise accounts for.
    scales : {"narrow", "wide", "shooting", "transit"}
        The test functions that were trusted, or what took their place.
    """

    columns: Columns
    factor: Tensor
    spread: Tensor
    unexplained: float
    scales: str

    def of(self, name: str) -> Tensor:
        """The rows of ``factor`` for one part of the law."""
        return self.factor[:, self.columns[name]]
