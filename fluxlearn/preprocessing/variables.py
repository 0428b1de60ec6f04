"""From the variables that instruments and codes report to those that are conserved."""

import re
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fluxlearn.preprocessing.transformer import (
    StatelessTransformer,
    TransformerInput,
    keeping_fill_values,
    read_input,
)
from fluxlearn.trajectories import as_array
from fluxlearn.trajectories.names import plain_name
from fluxlearn.trajectories.samples import as_samples
from fluxlearn.validation import check_choice, check_number
from fluxlearn.warn import warn

# For each law and number of fields: the primitive names, and the conserved ones.
NAMES = {
    "gas": {
        3: (["rho", "u", "p"], ["rho", "rho_u", "E"]),
        4: (["rho", "u", "v", "p"], ["rho", "rho_u", "rho_v", "E"]),
    },
    "shallow_water": {2: (["h", "u"], ["h", "hu"]), 3: (["h", "u", "v"], ["h", "hu", "hv"])},
}
# The usual names of each place in that order, for primitive and conserved fields alike.
_MOTION = r"(rho|h|m|q|mom|momentum|vel|velocity|speed|discharge|u|v)"
PLACES = {
    "mass": r"rho|dens(ity)?|h|(water)?(depth|height)",
    "x": rf"(rho|h)?u|x{_MOTION}|{_MOTION}[x1]|vel(ocity)?|speed|mom(entum)?|discharge|q",
    "y": rf"(rho|h)?v|y{_MOTION}|{_MOTION}[y2]",
    "energy": r"p|pres(sure)?|(rho)?e|(total)?energy",
}


def _by_names(names: list[str] | None) -> list[str] | None:
    """The names in the order of `PLACES`, unless they show neither a density nor a pressure."""
    found = {
        place: [name for name in names or () if re.fullmatch(pattern, plain_name(name))]
        for place, pattern in PLACES.items()
    }
    if not (names and (found["mass"] or found["energy"])):
        return names
    if heat := [name for name in names if re.fullmatch("t|temp(erature)?", plain_name(name))]:
        raise ValueError(
            f"{heat[0]!r} seems to be a temperature. Pass the density and the pressure: for an "
            "ideal gas, p = rho R T."
        )
    others = [name for name in names if not any(name in known for known in found.values())]
    # A field without a usual name is the density if that is missing, and else fills what is left.
    mass = found["mass"] or others[:1]
    rest = [name for name in others if name not in mass]
    return list(dict.fromkeys([*mass, *found["x"], *found["y"], *rest, *found["energy"]]))


class PrimitiveToConserved(StatelessTransformer):
    """Turns velocities into momenta, and a gas's pressure into its total energy.

    Only conserved variables have a flux to learn. In a pipeline the predictions are conserved
    variables, and ``inverse_transform`` takes them back. A pipeline transforms ``X`` alone: fit on
    whole trajectories, or convert ``y`` yourself.

    Parameters
    ----------
    law : {"gas", "shallow_water"}, default="gas"
        The fields of a gas are, in this order, density, one velocity per axis and pressure. Those
        of shallow water are depth and one velocity per axis. Those of an xarray or a DataFrame
        may come in any order if they have the usual names, such as ``"rho"`` or ``"vx"``.
    gamma : float, default=1.4
        The gas's ratio of specific heats, in ``E = p / (gamma - 1) + rho |u|^2 / 2``.
    """

    def __init__(self, law: str = "gas", *, gamma: float = 1.4) -> None:
        self.law = law
        self.gamma = gamma

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the fields of ``X``, and warn if ``y`` looks as if it were still primitive."""
        primitive = self._read(X).trajectories[0].read(0, 1)
        if y is not None:
            source, index = as_samples(y, "y").items[0]
            following = as_array(source[index], "y").ravel()[: primitive.size]
            # Frames change little, so the first of y is nearest the variables it is written in.
            if following.size == primitive.size:
                to_primitive, to_conserved = (
                    np.nansum(abs(following - state.ravel()))
                    for state in (primitive, self._conserved(primitive))
                )
                if 2 * to_primitive < to_conserved:
                    warn(
                        "y looks primitive, and a pipeline converts X but not y. Fit on whole "
                        "trajectories with no y, or pass this transformer's transform(y)."
                    )
        return self

    def transform(self, X: Any) -> Any:
        """Return the conserved variables.

        Parameters
        ----------
        X : array-like of shape (n, [n_times,] *cells, n_fields), or a list of such items

        Returns
        -------
        Like ``X``. A gap spreads to the fields that are computed from it.
        """
        given = self._read(X)
        items = [keeping_fill_values(self._conserved, item) for item in given.read()]
        return self._rebuild(given, items, 1)

    def inverse_transform(self, X: Any) -> Any:
        """Return the primitive variables; where there is no mass, the velocity is zero.

        Parameters
        ----------
        X : array-like of shape (n, [n_times,] *cells, n_fields), or a list of such items

        Returns
        -------
        Like ``X``.
        """
        given = self._read(X)
        return self._rebuild(given, [self._primitive(item) for item in given.read()], 0)

    def _read(self, X: Any) -> TransformerInput:
        names = NAMES[check_choice("law", self.law, NAMES)]
        if check_number("gamma", self.gamma) <= 1:
            raise ValueError(f"gamma must be above 1, such as air's 1.4; got {self.gamma!r}.")
        samples = as_samples(X, "X")
        if any(not shape or shape[-1] not in names for shape in samples.shapes):
            expected = " or ".join(f"({', '.join(pair[0])})" for pair in names.values())
            raise ValueError(
                f"With law={self.law!r} the last axis must hold the fields {expected}; X has shape "
                f"{samples.shape}. Put the fields last, or choose the other law."
            )
        # Cells are converted one by one, so it does not matter which leading axes are space.
        n_axes = 2 if samples.rank > 3 else 1
        if samples.labels:
            return read_input(X, n_axes, True, _by_names(samples.labels[0].field_names))
        return read_input(X, n_axes, True, columns=tuple(_by_names(list(samples.columns)) or ()))

    def _rebuild(self, given: TransformerInput, items: list[NDArray], conserved: int) -> Any:
        names = NAMES[self.law][items[0].shape[-1]][conserved]
        labels = [replace(label, field_names=names) for label in given.samples.labels]
        return given.rebuild(items, labels)

    @property
    def _velocities(self) -> slice:
        return slice(1, -1 if self.law == "gas" else None)

    def _conserved(self, primitive: NDArray) -> NDArray:
        result = primitive.copy()
        velocity = primitive[..., self._velocities]
        result[..., self._velocities] *= primitive[..., :1]
        if self.law == "gas":
            kinetic = primitive[..., 0] * (velocity**2).sum(-1) / 2
            result[..., -1] = primitive[..., -1] / (self.gamma - 1) + kinetic
        return result

    def _primitive(self, conserved: NDArray) -> NDArray:
        result = conserved.copy()
        mass = conserved[..., :1]
        momentum = conserved[..., self._velocities]
        velocity = momentum / np.where(mass == 0, np.inf, mass)
        result[..., self._velocities] = velocity
        if self.law == "gas":
            kinetic = (momentum * velocity).sum(-1) / 2
            result[..., -1] = (self.gamma - 1) * (conserved[..., -1] - kinetic)
        return result
