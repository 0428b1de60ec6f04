"""Lends each thread the memory that its kernels work in."""

from collections.abc import Iterator
from contextlib import contextmanager

from fluxlearn.compiled.axis import Scratch
from fluxlearn.compiled.law import BLOCK_FIELDS
from fluxlearn.compiled.memory import ROW, Record, aligned, record
from fluxlearn.compiled.packing import Program
from fluxlearn.compiled.reconstruction import FACE_FIELDS
from fluxlearn.compiled.scalar import PIECE_FIELDS
from fluxlearn.compiled.waves import WAVE_FIELDS

LAYOUTS = (BLOCK_FIELDS, BLOCK_FIELDS, WAVE_FIELDS, PIECE_FIELDS, FACE_FIELDS)
# Records that no thread is using. Making them takes longer than a short prediction.
_idle: list[list[Record]] = []


@contextmanager
def borrowed_scratch(program: Program) -> Iterator[Scratch]:
    """Memory that is set up for ``program``."""
    try:
        records = _idle.pop()
    except IndexError:
        records = [record(fields) for fields in LAYOUTS]
    block, between, waves, pieces, faces = records
    axes = program.packed.axes
    n = block.n = between.n = len(axes[0].fields)
    for states in (block.states, between.states):
        states[0] = 1
        states[1 + n : 4 + n] = 0
    waves.n = len(program.moving)
    waves.moving[: waves.n] = program.moving
    faces.weights[: len(program.weights)] = program.weights
    faces.reach = len(program.weights) // 2
    faces.sharpness = program.sharpness
    row = aligned((n + 2, max(axis.row.size for axis in axes)))
    yield Scratch(block, between, waves, pieces, faces, aligned((program.n_spare, ROW)), row)
    _idle.append(records)
