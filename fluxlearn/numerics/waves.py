"""The waves of a system, from its flux Jacobian ``A`` alone and without eigenvectors.

An eigensolver takes one matrix at a time, and its eigenvectors are lost where two speeds meet.
Here the speeds are the roots of the characteristic polynomial, and each wave is a polynomial in
``A`` times the jump. That is plain arithmetic, the same at every face.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from fluxlearn.numerics.speeds import fastest_speed, speed_moments

# Two waves whose speeds differ by less than this share of the fastest travel as one.
COINCIDENT = 0.003
# A speed below this share of the fastest cannot be told from zero.
AT_REST = 1e-4
# Spectra are often symmetric, and round-off must not choose their end. So the low end is taken only
# if it lies further out by this skewness.
LOPSIDED = 0.1
# A learned law makes speeds that meet a little complex. Past this share of the fastest it counts.
CLEARLY_COMPLEX = 0.01
# Up to this many fields, the variance of the speeds serves to tell that they are complex.
FEW_FIELDS = 3
# A root this near is found, and so is one that leaves this little, if all roots are of size one.
NEAR, RESIDUAL = 1e-6, 1e-11
# Guards against 0/0.
TINY = 1e-100


def characteristic_speeds(jacobian: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues of ``(n, n, ...)`` matrices.

    Returns
    -------
    speeds : Tensor of shape (n, ...), rising; of a complex pair, about its real part
    imaginary : Tensor of shape (...), about the largest imaginary part
    """
    n = len(jacobian)
    mean = jacobian.diagonal().mean(-1)
    scale = fastest_speed(jacobian)
    identity = torch.eye(n, dtype=mean.dtype, device=mean.device).view(n, n, *[1] * mean.ndim)
    polynomial = _characteristic_polynomial((jacobian - mean * identity) / scale)
    roots = []
    imaginary = torch.zeros_like(mean)
    while len(polynomial) > 3:
        root = _outermost_root(polynomial)
        polynomial, value, slope, bend = _divide(polynomial, root)
        # The remainder tells how far off the nearest root lies: by the parabola, and at most by
        # the geometric mean of the distances to all roots.
        remainder = (value.abs() - NEAR * slope.abs() - RESIDUAL).clamp(min=TINY)
        steepness = (slope**2 + (slope**2 - 2 * value * bend).abs() + TINY).sqrt()
        distance = torch.minimum(2 * remainder / steepness, remainder ** (1 / len(polynomial)))
        imaginary = imaginary.maximum(distance)
        roots.append(root)
    middle, variance = _moments(polynomial)
    reach = variance.clamp(min=TINY).sqrt()
    roots += [middle - reach, middle + reach][: len(polynomial) - 1]
    imaginary = imaginary.maximum((-variance).clamp(min=TINY).sqrt())
    return mean + scale * torch.stack(roots).sort(0).values, scale * imaginary


def imaginary_speed(jacobian: Tensor, slack: float) -> Tensor:
    """By how much the speeds are clearly complex; zero if they are not.

    A variance below ``-slack`` is cheap to see, and is how a gas shows a negative pressure. Among
    many fields, as a plasma has, the other speeds can hide that.
    """
    imaginary = (-speed_moments(jacobian)[1] - slack).clamp(min=0).sqrt()
    if len(jacobian) <= FEW_FIELDS:
        return imaginary
    excess = characteristic_speeds(jacobian.double())[1] - CLEARLY_COMPLEX * fastest_speed(jacobian)
    return imaginary.maximum(excess.to(imaginary))


def _characteristic_polynomial(matrix: Tensor) -> list[Tensor]:
    """Its coefficients from the highest power down, by Newton's identities. The trace is zero."""
    powers = [matrix]
    while 2 * len(powers) < len(matrix):
        powers.append((powers[-1][:, :, None] * matrix).sum(1))
    zero = torch.zeros_like(matrix[0, 0])
    traces = [zero, zero]
    polynomial = [zero + 1, zero]
    for k in range(2, len(matrix) + 1):
        low, high = powers[k // 2 - 1], powers[(k - 1) // 2]
        traces.append((low * high.transpose(0, 1)).sum((0, 1)))
        polynomial.append(sum((polynomial[i] * traces[k - i] for i in range(k - 1)), zero) / -k)
    return polynomial


def _moments(polynomial: list[Tensor]) -> tuple[Tensor, Tensor]:
    """The mean and the variance of the roots."""
    degree = len(polynomial) - 1
    mean = -polynomial[1] / degree
    if degree == 1:
        return mean, torch.zeros_like(mean)
    return mean, (degree - 1) * mean**2 - 2 * polynomial[2] / degree


def _outermost_root(polynomial: list[Tensor]) -> Tensor:
    """By Cauchy's method: from a bound, step to the root of the osculating parabola.

    Where that has none, the step goes to its vertex, and so to the real part of a complex pair.
    """
    degree = len(polynomial) - 1
    _, a, b, c, *_ = polynomial
    mean, variance = _moments(polynomial)
    skew = (3 * (a * b - c) - a**3) / degree - mean * (3 * variance + mean**2)
    deviation = (variance.abs() + TINY).sqrt()
    reach = (degree - 1) ** 0.5 * deviation
    reach = torch.where(skew < -LOPSIDED * deviation * variance.abs(), -reach, reach)
    root = mean + reach
    # Beside a complex pair, the root may lie beyond the bound.
    low, high = mean + 2 * reach.clamp(max=0), mean + 2 * reach.clamp(min=0)
    # Two steps settle a cubic, whose outermost root is simple. Others may be multiple.
    for _ in range(4 * degree - 10):
        _, value, slope, bend = _divide(polynomial, root)
        discriminant = slope**2 - 2 * value * bend
        to_root = 2 * value / (slope + discriminant.clamp(min=TINY).sqrt().copysign(slope))
        to_vertex = slope * bend / (bend**2 + TINY)
        step = torch.where(discriminant > 0, to_root, to_vertex)
        root = torch.clamp(root - step, low, high)
    return root


def _divide(polynomial: list[Tensor], x: Tensor) -> tuple[list[Tensor], Tensor, Tensor, Tensor]:
    """Horner's rule: the quotient by the root ``x``, and the value and two derivatives there."""
    values = [polynomial[0]]
    slope = bend = torch.zeros_like(x)
    for coefficient in polynomial[1:]:
        bend = torch.addcmul(slope, bend, x)
        slope = torch.addcmul(values[-1], slope, x)
        values.append(torch.addcmul(coefficient, values[-1], x))
    return values[:-1], values[-1], slope, 2 * bend


class Waves(NamedTuple):
    """A jump of the flux, split along the eigenvectors.

    Attributes
    ----------
    jumps : Tensor of shape (n_waves, n_fields, ...), which add up to the whole
    speeds : Tensor of shape (n_waves, ...); of waves that travel as one, their mean
    rightward : Tensor of shape (n_waves, ...), the share of each that goes right
    lacking : Tensor of shape (...), the viscosity that a slow wave lacks, if it is sent the wrong
        way with another
    """

    jumps: Tensor
    speeds: Tensor
    rightward: Tensor
    lacking: Tensor


def split_into_waves(
    jump: Tensor, jacobian: Tensor, speeds: Tensor, fastest: Tensor, imaginary: Tensor
) -> Waves:
    """Solve ``sum(speeds**k * waves) = A**k jump`` for each ``k`` below ``n``.

    That is a Vandermonde system, and the algorithm is Björck and Pereyra's (1970). Of waves whose
    speeds coincide only the sum means anything, so it goes to the last of them.

    Parameters
    ----------
    jump, speeds : Tensors of shape (n, ...)
    jacobian : Tensor of shape (n, n, ...)
    fastest, imaginary : Tensors of shape (...), the size of the speeds, and their uncertainty
    """
    n = len(jump)
    least = COINCIDENT * fastest + imaginary
    waves = [jump]
    for speed in speeds[:-1]:
        waves.append((jacobian * waves[-1]).sum(1) - speed * waves[-1])
    for k in reversed(range(n - 1)):
        for i in range(k + 1, n):
            gap = speeds[i] - speeds[i - k - 1]
            waves[i] = waves[i] * ((gap > least) / gap.maximum(least))
        for i in range(k, n - 1):
            waves[i] = waves[i] - waves[i + 1]

    # Waves part gradually, so that the flux stays a continuous function of the state.
    joined = (2 - speeds.diff(dim=0) / least).clamp(0, 1)
    count = torch.ones_like(least)
    means = [speeds[0]]
    for k in range(n - 1):
        passed = joined[k] * waves[k]
        waves[k] = waves[k] - passed
        waves[k + 1] = waves[k + 1] + passed
        count = 1 + joined[k] * count
        means.append(torch.lerp(means[k], speeds[k + 1], 1 / count))

    together = torch.stack(means)
    rightward = (0.5 + together / (2 * AT_REST * fastest)).clamp(0, 1)
    sent = [rightward[-1]]
    for k in reversed(range(n - 1)):
        sent.insert(0, torch.lerp(rightward[k], sent[0], joined[k]))
    lacking = (speeds.abs() - (2 * torch.stack(sent) - 1) * speeds).amax(0)
    return Waves(torch.stack(waves), together, rightward, lacking)
