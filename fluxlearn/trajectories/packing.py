"""Values that are stored packed, or with a code for gaps, as the CF conventions define it."""

from typing import Any

import numpy as np

_GAP_CODES = ("_FillValue", "missing_value")
_ATTRIBUTES = (
    *_GAP_CODES,
    *("valid_range", "valid_min", "valid_max", "scale_factor", "add_offset", "_Unsigned"),
)


def unpacked(dataset: Any) -> Any:
    """A data set on disk as its attributes say to read it; itself if they say nothing."""
    attrs = getattr(dataset, "attrs", None)
    if attrs is None or dataset.dtype.kind not in "fiu":
        return dataset
    rules = {name: np.ravel(attrs[name]) for name in _ATTRIBUTES if name in attrs}
    # HDF5's own fill value is zero unless it was set, and zero is also data.
    if getattr(dataset, "fillvalue", 0):
        rules["fillvalue"] = np.ravel(dataset.fillvalue)
    return _Unpacked(dataset, rules) if rules else dataset


class _Unpacked:
    """Slices like the data set, and gives floats with NaN for gaps."""

    def __init__(self, dataset: Any, rules: dict[str, np.ndarray]) -> None:
        self.dataset = dataset
        self.unsigned = "true" in str(rules.pop("_Unsigned", "")).lower()
        self.rules = {
            name: rule if rule.dtype.kind in "fiu" else rule.astype(np.float64)
            for name, rule in rules.items()
        }
        self.shape = dataset.shape
        self.ndim = len(dataset.shape)
        self.chunks = dataset.chunks
        single = dataset.dtype.kind == "f" and dataset.dtype.itemsize <= 4
        self.dtype = np.dtype(np.float32 if single else np.float64)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        stored = self._as_stored(np.asarray(self.dataset[index]))
        # Codes and limits refer to the values as they are stored.
        rules = {name: self._as_stored(rule) for name, rule in self.rules.items()}
        values = stored.astype(self.dtype)
        for name in (*_GAP_CODES, "fillvalue"):
            for code in rules.get(name, ()):
                values[stored == code] = np.nan
        if (low := rules.get("valid_range", rules.get("valid_min"))) is not None:
            values[stored < low[0]] = np.nan
        if (high := rules.get("valid_range", rules.get("valid_max"))) is not None:
            values[stored > high[-1]] = np.nan
        values *= self.rules.get("scale_factor", [1])[0]
        values += self.rules.get("add_offset", [0])[0]
        return values

    def _as_stored(self, values: np.ndarray) -> np.ndarray:
        dtype = self.dataset.dtype
        if dtype.kind == "f":
            with np.errstate(over="ignore"):
                return values.astype(dtype, copy=False)
        if self.unsigned and values.dtype.kind == "i":
            return values.astype(f"u{dtype.itemsize}")
        return values
