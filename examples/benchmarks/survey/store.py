"""Cases and outcomes on disk, each under a fingerprint of the code that made it."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np

import fluxlearn
from examples.benchmarks.paper.cache import cached
from fluxlearn.datasets import make_burgers

from .cases import Case
from .kinds import draw
from .verdicts import Outcome, judge

HERE = Path(__file__).parent
CASE_SOURCES = [HERE / f"{name}.py" for name in ("cases", "harder", "kinds", "laws", "other_laws")]


def fingerprint(paths: Iterable[Path]) -> str:
    """A short name that changes with any of these files."""
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()[:12]


class Store:
    """The folder of one survey. A change to the package outdates the outcomes, not the cases."""

    def __init__(self, folder: Path) -> None:
        package = sorted(Path(fluxlearn.__file__).parent.rglob("*.py"))
        self.cases = folder / "cases" / fingerprint(CASE_SOURCES)
        self.outcomes = folder / fingerprint([*CASE_SOURCES, HERE / "verdicts.py", *package])

    def case(self, kind: str, families: str, seed: int) -> Case:
        """What ``draw`` gives, which is solved only once."""

        def arrays() -> dict[str, np.ndarray | str]:
            parts = draw(kind, families, seed)._asdict()
            large = {name: value for name, value in parts.items() if isinstance(value, np.ndarray)}
            rest = {name: value for name, value in parts.items() if name not in large}
            return large | {"rest": json.dumps(rest, default=np.ndarray.tolist)}

        stored = cached(self.cases / f"{kind}-{families}-{seed}.npz", arrays)
        rest = json.loads(str(stored.pop("rest")))
        params = rest["params"]
        if "positions" in params:
            params["positions"] = np.array(params["positions"])
        if isinstance(params["boundary"], list):
            params["boundary"] = tuple(params["boundary"])
        return Case(**stored, **rest)

    def outcome(self, kind: str, families: str, seed: int, redo: bool = False) -> Outcome:
        """How the fit of a case ended, which is tried only once unless ``redo`` is set."""
        path = self.outcomes / f"{kind}-{families}-{seed}.npz"
        if redo:
            path.unlink(missing_ok=True)

        def fit() -> dict[str, object]:
            _warm_up()
            return judge(self.case(kind, families, seed))._asdict()

        return Outcome(**{name: value.item() for name, value in cached(path, fit).items()})


@cache
def _warm_up() -> None:
    """Compile the scheme, so that the first case is not charged for it."""
    data = make_burgers(n_trajectories=4, n_cells=32, random_state=0)
    model = fluxlearn.ConservativeFluxRegressor(dx=data.dx, dt=data.dt, random_state=0)
    model.set_params(max_epochs=1, verbose=False).fit(data.data).predict(data.data)
