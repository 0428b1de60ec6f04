"""Recordings that break the law in a way drawn at random, and whether the fit's advice mends them.

The advice is read from the warning's own text, as a user would read it.
"""

import ast
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from examples.benchmarks.paper.cache import cached
from fluxlearn import ConservativeFluxRegressor

from . import laws
from .cases import coarsened, solve, spoil, starts
from .laws import Law, log_uniform
from .store import Store

CELLS, N_STEPS, RUNS = 256, 30, 10
# The parts of a frame in which the law and what breaks it take turns.
SPLITS = 3
# Advice has to leave at most this share of what was unexplained, in this share of the cases.
MENDED, TARGET = 0.5, 0.9
X = (np.arange(CELLS)[:, None] + 0.5) / CELLS

# From a state ``(runs, cells, fields)`` and a time, in crossings of the domain, to the next state.
Process = Callable[[NDArray, float], NDArray]


def _decay(rng: Generator, law: Law) -> Process:
    rate, rest = log_uniform(rng, 1, 8), law.state(np.full(law.n_fields, 0.4))
    return lambda u, time: rest + (u - rest) * np.exp(-rate * time)


def _diffusion(rng: Generator, law: Law) -> Process:
    size = log_uniform(rng, 0.005, 0.04)
    return lambda u, time: gaussian_filter1d(u, CELLS * (2 * size * time) ** 0.5, 1, mode="wrap")


def _ramp(rng: Generator, law: Law) -> Process:
    rate = log_uniform(rng, 5, 30) * np.exp(-(((X - rng.uniform(0.2, 0.8)) / 0.04) ** 2))
    fed = law.state(np.full(law.n_fields, 0.8))
    return lambda u, time: fed + (u - fed) * np.exp(-rate * time)


def _dispersion(rng: Generator, law: Law) -> Process:
    k, size = 2 * np.pi * np.arange(CELLS // 2 + 1)[:, None], log_uniform(rng, 2e-4, 2e-3)
    turn = 1j * size * k**3
    return lambda u, time: np.fft.irfft(np.exp(turn * time) * np.fft.rfft(u, axis=1), CELLS, 1)


PROCESSES = {"decay": _decay, "diffusion": _diffusion, "ramp": _ramp, "dispersion": _dispersion}
# What is done to the frames ``(runs, times, cells, fields)`` afterwards. Some need a system.
MISREADINGS: dict[str, Callable[[NDArray], NDArray]] = {
    "a part of the ring": lambda u: u[:, :, : u.shape[2] // 2],
    "swapped axes": lambda u: u.swapaxes(1, 2),
    "two clocks": lambda u: np.concatenate([u[::2, ::3][:, :11], u[1::2, :11]]),
    "a field left out": lambda u: u[..., :1],
    "a ratio": lambda u: np.concatenate([u[..., :-1], u[..., -1:] / u[..., :1]], -1),
}
WAYS = [*PROCESSES, *MISREADINGS]
NEED_A_SYSTEM = ("a field left out", "a ratio")


def recording(seed: int) -> tuple[str, NDArray]:
    """A label, and frames whose spacings are taken as one."""
    rng = np.random.default_rng(seed)
    while True:
        with np.errstate(invalid="ignore"):
            label, frames = _draw(rng, WAYS[seed % len(WAYS)])
        # A broken law may drain a cell, and the solver then gives NaN.
        if np.isfinite(frames).all():
            return label, frames


def _draw(rng: Generator, way: str) -> tuple[str, NDArray]:
    families = laws.SYSTEMS[:2] if way in NEED_A_SYSTEM else laws.SCALARS + laws.SYSTEMS[:2]
    family = families[rng.integers(len(families))]
    law = family(rng)
    u = starts(rng, law, "waves", RUNS, CELLS)
    crossing = 1 / np.median(law.fastest(u).max(1))
    time = rng.uniform(0.2, 0.4) / N_STEPS / SPLITS
    process = PROCESSES[way](rng, law) if way in PROCESSES else lambda u, _: u
    low, high = u.min((0, 1)), u.max((0, 1))
    frames = [u]
    for _ in range(N_STEPS * SPLITS):
        u = process(solve(law, u, 1 / CELLS, time * crossing, 1, "periodic")[:, -1], time)
        # Dispersion would else take a depth below zero.
        u = u.clip(np.where(low > 0, low / 2, -np.inf), np.where(low > 0, 2 * high, np.inf))
        frames.append(u)
    read = MISREADINGS.get(way, np.asarray)(coarsened(np.stack(frames[::SPLITS], 1)))
    instrument = rng.choice(["clean", "white"])
    return f"{family.__name__}, {way}, {instrument}", spoil(rng, read, instrument)


def followed(advice: str, frames: NDArray) -> tuple[NDArray, dict[str, Any]]:
    """The data and the parameters with which the ``advice`` says to fit."""
    found = re.findall(r"(\w+)=(\(.*?\)|\[.*?\]|'\w+'|\w+)", advice)
    params = {name: ast.literal_eval(value) for name, value in found}
    return frames.swapaxes(1, 2) if "swapaxes" in advice else frames, params


def outcome(seed: int) -> dict[str, Any]:
    """The cause that was named, and what is unexplained before its advice and after."""
    label, frames = recording(seed)
    with warnings.catch_warnings(action="ignore"):
        first = ConservativeFluxRegressor(random_state=0).fit(frames).report_
        after = first.unexplained
        if first.cause not in (None, "unknown"):
            frames, params = followed(first.advice, frames)
            model = ConservativeFluxRegressor(random_state=1, **params)
            after = model.fit(frames).report_.unexplained
    return {"label": label, "cause": first.cause or "", "before": first.unexplained, "after": after}


def survey(store: Store, seeds: list[int]) -> None:
    """Print each case, and the share of the named causes whose advice helped."""
    helped = []
    for seed in seeds:
        found = cached(store.outcomes / f"causes-{seed}.npz", partial(outcome, seed))
        print(
            f"{seed:6} {found.before:5.2f} to {found.after:4.2f}  {found.label}; {found.cause}",
            flush=True,
        )
        if found.cause not in ("", "unknown"):
            helped.append(found.after <= MENDED * found.before)
    print(
        f"causes: named in {len(helped)} of {len(seeds)}; the advice at least halved what is "
        f"unexplained in {sum(helped)} of those (target {TARGET:.0%})"
    )
