"""A small U-Net, and its file."""

import json
from dataclasses import asdict
from itertools import pairwise, product
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import nn

from massmap.core.errors import MassmapError
from massmap.io.files import PathLike, atomic, reading
from massmap.learning.setting import Setting
from massmap.support.arrays import Array

WIDTHS = (16, 32, 48)
FORMAT_VERSION = 1
_STRIDE = 2 ** (len(WIDTHS) - 1)
_TILE, _MARGIN = 768, 48
"""A large map is refined in tiles, with a margin wider than the network can see."""


def _convolution(inputs: int, outputs: int) -> Any:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, padding=1), nn.SiLU())


class UNet(nn.Module):
    """From (starting map, noise weights) to the starting map plus a correction."""

    def __init__(self) -> None:
        super().__init__()
        self.enter = nn.Sequential(_convolution(2, WIDTHS[0]), _convolution(WIDTHS[0], WIDTHS[0]))
        steps = list(pairwise(WIDTHS))
        self.down = nn.ModuleList(
            nn.Sequential(nn.Conv2d(a, b, 2, stride=2), nn.SiLU(), _convolution(b, b))
            for a, b in steps
        )
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, stride=2) for a, b in steps)
        self.merge = nn.ModuleList(_convolution(a, a) for a, _ in steps)
        self.leave = nn.Conv2d(WIDTHS[0], 1, 1)
        nn.init.zeros_(self.leave.weight)

    def forward(self, channels: Any) -> Any:
        levels = [self.enter(channels.contiguous(memory_format=torch.channels_last))]
        for down in self.down:
            levels.append(down(levels[-1]))
        features = levels.pop()
        for up, merge in zip(reversed(self.up), reversed(self.merge), strict=True):
            features = merge(up(features) + levels.pop())
        return channels[:, 0] + self.leave(features)[:, 0]

    def refine(self, start: Array, weights: Array) -> Array:
        """Apply the network to a map of any size."""
        margins = [(0, 0), *((_MARGIN, _MARGIN + -n % _STRIDE) for n in start.shape)]
        padded = torch.from_numpy(np.pad(np.stack([start, weights]), margins))
        refined = np.empty_like(start)
        for y, x in product(*(range(0, n, _TILE) for n in start.shape)):
            with torch.no_grad():
                tile = self(
                    padded[None, :, y:, x:][..., : _TILE + 2 * _MARGIN, : _TILE + 2 * _MARGIN]
                )
            out = refined[y : y + _TILE, x : x + _TILE]
            out[:] = tile[0, _MARGIN:, _MARGIN:][: out.shape[0], : out.shape[1]].numpy()
        return refined


def write_tensors(path: PathLike, tensors: dict[str, Any], notes: dict[str, Any]) -> None:
    """Write safetensors, a format that runs no code on loading."""
    packed = {name: tensor.contiguous() for name, tensor in tensors.items()}
    with atomic(path) as partial:
        partial.write_bytes(safetensors.torch.save(packed, {"massmap": json.dumps(notes)}))


def read_tensors(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    with reading(path):
        try:
            with safetensors.safe_open(path, "pt") as file:
                return safetensors.torch.load_file(path), json.loads(file.metadata()["massmap"])
        except (safetensors.SafetensorError, KeyError, TypeError):
            raise MassmapError(
                f"{path} is not a whole massmap model. Give a model.safetensors made by "
                "`snakemake learned`."
            ) from None


def write_model(path: PathLike, network: UNet, setting: Setting) -> None:
    write_tensors(
        path, network.state_dict(), {"format": FORMAT_VERSION, "setting": asdict(setting)}
    )


def read_model(path: PathLike) -> tuple[UNet, Setting]:
    tensors, notes = read_tensors(path)
    if notes.get("format") != FORMAT_VERSION:
        raise MassmapError(
            f"{path} is a checkpoint, or a model of a later massmap. Give a model.safetensors, "
            "or upgrade."
        )
    network = UNet()
    network.load_state_dict(tensors)
    return network, Setting(**notes["setting"])
