"""Parameters and dataclasses as JSON, and back. No class or function is looked up by name."""

import dataclasses
import math
from collections.abc import Mapping
from datetime import timedelta
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import sympy
import torch

from fluxlearn.formulas.arithmetic import as_sympy, read_arithmetic, write_arithmetic


class NotStorable(TypeError):
    """The value is code, or an object that only pickle could keep."""


def encode(value: Any) -> Any:
    """``value`` as strict JSON. What JSON has no type for becomes ``{kind: content}``."""
    match value:
        case np.generic():
            return {"scalar": encode(np.asarray(value))}
        case float() if not math.isfinite(value):
            return {"float": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case timedelta():
            return {"timedelta": [value.days, value.seconds, value.microseconds]}
        case list():
            return [encode(item) for item in value]
        case tuple() | range():
            return {"tuple": encode(list(value))}
        case set() | frozenset():
            return {"set": encode(list(value))}
        case Mapping():
            return {"dict": [encode(list(pair)) for pair in value.items()]}
        case torch.device():
            return {"device": str(value)}
        case torch.Tensor():
            return encode(value.numpy(force=True))
        case np.random.RandomState() if value.get_state(legacy=False)["bit_generator"] == "MT19937":
            return {"random_state": encode(value.get_state())}
        case sympy.Expr():
            return {"term": _encode_expression(value)}
    if hasattr(value, "__array__"):
        return {"array": _encode_array(np.asarray(value))}
    raise NotStorable(type(value).__name__)


def _encode_expression(expression: sympy.Expr) -> list[Any]:
    """Its text, with ``_0, _1, ...`` for the symbols, whose own names may be any text."""
    symbols = {s.name: s.assumptions0 for s in sorted(expression.free_symbols, key=str)}
    text = write_arithmetic(expression, {name: f"_{i}" for i, name in enumerate(symbols)})
    try:
        _decode_expression(text, symbols)
    except ValueError:
        raise NotStorable(text) from None
    return [text, symbols]


def _decode_expression(text: str, symbols: dict[str, Any]) -> sympy.Expr:
    # Formats 1 and 2 wrote the names themselves.
    names = {name: sympy.Symbol(name, **assumptions) for name, assumptions in symbols.items()}
    names |= {f"_{i}": symbol for i, symbol in enumerate(names.values())}
    return as_sympy(read_arithmetic(text, names))


def _encode_array(array: np.ndarray) -> list[Any]:
    if array.dtype.kind not in "biufmUO":
        raise NotStorable(str(array.dtype))
    # The width of text is left out: it follows from the text, and so cannot be overstated.
    dtype = "U" if array.dtype.kind == "U" else array.dtype.str
    return [dtype, encode((array.astype(np.int64) if array.dtype.kind == "m" else array).tolist())]


def decode(data: Any) -> Any:
    """The inverse of ``encode``."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    match list(data.items()):
        case [("scalar", content)]:
            return decode(content)[()]
        case [("float", str(text))]:
            return float(text)
        case [("tuple", list(items))]:
            return tuple(decode(items))
        case [("set", list(items))]:
            return set(decode(items))
        case [("dict", list(pairs))]:
            return dict(decode(pairs))
        case [("timedelta", [int(days), int(seconds), int(microseconds)])]:
            return timedelta(days, seconds, microseconds)
        case [("device", str(name))]:
            return torch.device(name)
        case [("array", [str(dtype), values])] if dtype == "U" or np.dtype(dtype).kind in "biufmO":
            return np.array(decode(values), dtype=dtype)
        case [("random_state", content)]:
            generator = np.random.RandomState(0)
            generator.set_state(decode(content))
            return generator
        case [("term", [str(text), dict(symbols)])]:
            return _decode_expression(text, symbols)
    raise ValueError(f"unknown kind of value {str(data)[:60]}")


def from_plain(hint: Any, data: Any) -> Any:
    """Rebuild what ``dataclasses.asdict`` and JSON made of a value, checking it against ``hint``.

    A field that the data lacks takes its default, so files of older formats still open.
    """
    parts = get_args(hint)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and isinstance(data, dict):
        hints = get_type_hints(hint)
        if unknown := sorted(data.keys() - hints.keys()):
            raise ValueError(f"unknown settings {unknown}, perhaps of a newer fluxlearn")
        return hint(**{name: from_plain(hints[name], item) for name, item in data.items()})
    if get_origin(hint) is UnionType:
        for part in parts:
            try:
                return from_plain(part, data)
            except ValueError:
                continue
    elif get_origin(hint) is tuple and isinstance(data, list):
        parts = parts[:1] * len(data) if parts[-1] is ... else parts
        if len(parts) == len(data):
            return tuple(map(from_plain, parts, data))
    elif hint is float and type(data) in (int, float) and math.isfinite(data):
        return float(data)
    elif hint in (bool, int, str, NoneType) and type(data) is hint:
        return data
    raise ValueError(f"expected {hint}, but found {str(data)[:60]}")
