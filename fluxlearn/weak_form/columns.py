"""Which columns of the weak form belong to which part of the law."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Columns:
    """Named blocks of columns, side by side in the order of ``sizes``."""

    sizes: dict[str, int]

    def __len__(self) -> int:
        return sum(self.sizes.values())

    def __getitem__(self, name: str) -> slice:
        names = list(self.sizes)
        start = sum(self.sizes[earlier] for earlier in names[: names.index(name)])
        return slice(start, start + self.sizes[name])

    def index(self, *names: str) -> Tensor:
        """The columns of these blocks, in this order."""
        return torch.cat([torch.arange(len(self))[self[name]] for name in names])
