"""The container of a saved model: one safetensors file, with a JSON description in its header."""

import hashlib
import json
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from fluxlearn.trajectories.limits import check_size

# Raised with every change to what a released format stores.
FORMAT = 4
# The header's entry that marks a file as ours, and holds the description.
KEY = "fluxlearn"

RESAVE = "Copy it again, or save the model again."


def _checksum(header: str, tensors: dict[str, Tensor]) -> str:
    """Of the description and of every tensor. Formats 1 and 2 give no header, and so no shapes."""
    digest = hashlib.sha256(header.encode())
    for name, tensor in sorted(tensors.items()):
        label = f"{name} {tensor.dtype} {list(tensor.shape)}" if header else name
        digest.update(label.encode() + tensor.reshape(-1).view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def as_json(description: dict[str, Any]) -> str:
    """Strict JSON, in which NumPy's numbers are plain ones."""
    return json.dumps(description, allow_nan=False, default=lambda number: number.item())


def write_container(path: Path, description: dict[str, Any], tensors: dict[str, Tensor]) -> None:
    """Write beside ``path`` and then rename, so that a failure leaves the old file whole."""
    # ``contiguous()`` would leave a tensor of one element with whatever stride it has.
    tensors = {
        name: value.detach().cpu().clone(memory_format=torch.contiguous_format)
        for name, value in tensors.items()
    }
    description = {"format": FORMAT, **description, "sha256": ""}
    header = as_json(description | {"sha256": _checksum(as_json(description), tensors)})
    content = safetensors.torch.save(tensors, {KEY: header})
    path = path.resolve()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. A model is one file: give its name.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read_container(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The description and the tensors of a whole file of a format that is known here."""
    with path.open("rb") as file:
        start = file.read(9)
    # Eight bytes give the length of a header in JSON.
    if len(start) < 9:
        raise ValueError(f"{path} is empty or truncated, and not a fluxlearn model. {RESAVE}")
    if start[8:] != b"{":
        raise ValueError(
            f"{path} is not a fluxlearn model: load reads only what fluxlearn.save wrote, and "
            "never a pickle. For data, use fluxlearn.io.read_trajectories."
        )
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            description = _description(path, metadata)
            check_size([path.stat().st_size], 1, str(path), "No model is that large.")
            # Copies, so that the model does not depend on the file staying as it is.
            tensors = {name: file.get_tensor(name).clone() for name in list(file.keys())}
    except safetensors.SafetensorError as error:
        raise ValueError(f"{path} is truncated or damaged ({error}). {RESAVE}") from None
    stated = str(description.get("sha256"))
    header = metadata[KEY].replace(stated, "") if description["format"] >= 3 else ""
    if stated != _checksum(header, tensors):
        raise ValueError(f"{path} is damaged: its content does not match its checksum. {RESAVE}")
    return description, tensors


def _description(path: Path, metadata: dict[str, str]) -> dict[str, Any]:
    if KEY not in metadata:
        raise ValueError(f"{path} is not a fluxlearn model, but another program's safetensors.")
    try:
        description = json.loads(metadata[KEY])
        newer = description["format"] > FORMAT
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ValueError(f"{path} is damaged: its description is unreadable. {RESAVE}") from None
    if newer:
        raise ValueError(
            f"{path} has format {description['format']}, from a newer fluxlearn; this version "
            f"reads up to format {FORMAT}. Install a newer one. If there is none, the file is "
            "damaged."
        )
    return description
