"""A flux from PySINDy's weak form.

Its library differentiates only the variables that it is given. Giving it candidate fluxes as the
variables moves every derivative onto the test function, which is its best form across a shock.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from math import prod

import numpy as np
import pysindy
from numpy.typing import NDArray

from .machine import timed

# The powers of the fields in each candidate flux. The true terms are among them.
POWERS = {
    "burgers": np.array([[1], [2], [3]]),
    "dam_break": np.array([[1, 0], [0, 1], [2, 0], [1, 1], [0, 2], [-1, 1], [-1, 2]]),
}
# Subdomains in each window, which is the library's default.
N_DOMAINS = 100
# Half their width as a share of the domain: the default, and a wider one. Narrower did worse.
HALF_WIDTHS = (0.05, 0.15)
# Windows are short, so a subdomain spans most of one.
HALF_DURATION = 0.45
THRESHOLDS = (0.0, 0.01, 0.03, 0.1, 0.2, 0.4)
# Windows integrated at once. The library copies every subdomain of them.
BLOCK = 10


def _terms(states: NDArray, powers: NDArray) -> NDArray:
    fields = np.moveaxis(states, -1, 0)
    return np.stack([prod(map(pow, fields, row)) for row in powers.tolist()], axis=-1)


def _integrals(data: NDArray, dx: float, dt: float, powers: NDArray, share: float) -> NDArray:
    """Weak ``-u_t``, then the weak x-derivative of each candidate, with a row per subdomain."""
    x, t = dx * np.arange(data.shape[2]), dt * np.arange(data.shape[1])
    library = pysindy.WeakPDELibrary(
        function_library=pysindy.IdentityLibrary(),
        derivative_order=1,
        spatiotemporal_grid=np.stack(np.meshgrid(x, t, indexing="ij"), axis=-1),
        include_interaction=False,
        K=N_DOMAINS,
        H_xt=np.array([max(share * x[-1], 2 * dx), HALF_DURATION * t[-1]]),
    )
    rows = []
    for block in np.array_split(data, -(-len(data) // BLOCK)):
        # Windows go in side by side as more variables, which is far faster than one by one.
        u = np.moveaxis(block, (0, 2), (2, 0)).astype(float)
        fields, terms = (v.reshape(len(x), len(t), -1) for v in (u, _terms(u, powers)))
        derivatives = np.asarray(library.fit_transform(terms))[:, -terms.shape[-1] :]
        parts = -library.convert_u_dot_integral(fields), derivatives
        rows.append(np.hstack([part.reshape(N_DOMAINS * len(block), -1) for part in parts]))
    return np.vstack(rows)


def _regress(columns: NDArray, changes: NDArray, powers: NDArray, threshold: float) -> Callable:
    with warnings.catch_warnings():
        # A threshold may remove every term. That candidate then simply loses.
        warnings.filterwarnings("ignore", "Sparsity parameter is too big")
        size = np.linalg.norm(changes)
        weights = pysindy.STLSQ(threshold, alpha=1e-12).fit(columns / size, changes / size).coef_
    return lambda states: _terms(states, powers) @ np.asarray(weights).T


def candidates(
    problem: str, data: NDArray, dx: float, dt: float, seed: int
) -> Iterator[tuple[Callable, float]]:
    """A flux for each setting, with the seconds that this one setting costs."""
    powers, n_fields = POWERS[problem], data.shape[-1]
    # Noise can bring a divisor to zero, so the polynomial terms are also tried alone.
    libraries = np.unique([np.ones(len(powers), bool), (powers >= 0).all(1)], axis=0)
    for share in HALF_WIDTHS:
        np.random.seed(seed)  # noqa: NPY002 (PySINDy places its subdomains with this generator)
        setup, table = timed(partial(_integrals, data, dx, dt, powers, share))
        changes, columns = np.hsplit(table, [n_fields])
        for kept, threshold in product(libraries, THRESHOLDS):
            solve, flux = timed(
                partial(_regress, columns[:, kept], changes, powers[kept], threshold)
            )
            yield flux, setup + solve
