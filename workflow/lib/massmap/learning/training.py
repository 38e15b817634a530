"""Seeded, resumable training on patches of example maps."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch

from massmap.core.errors import MassmapError, check_count
from massmap.learning.network import UNet, read_tensors, write_tensors
from massmap.support.arrays import Array

PATCH, BATCH = 64, 12
STEPS_PER_EPOCH = 100
_PEAK_RATE, _WARM_UP = 4e-3, 50


def _patches(starts: Array, truths: Array, weights: Array, rng: np.random.Generator) -> Any:
    """(start, weights, truth) about random observed pixels, each flipped and turned at random."""
    side, observed, batch = min(PATCH, min(weights.shape) // 4 * 4), np.flatnonzero(weights), []
    for index in rng.integers(len(starts), size=BATCH):
        middle = np.array(np.unravel_index(rng.choice(observed), weights.shape))
        y, x = np.clip(middle - side // 2, 0, np.array(weights.shape) - side)
        layers = [a[y : y + side, x : x + side] for a in (starts[index], weights, truths[index])]
        batch.append(np.rot90(layers, int(rng.integers(4)), (1, 2))[:, :: rng.choice([-1, 1])])
    return torch.from_numpy(np.array(batch, np.float32))


def _loss(network: UNet, patches: Any) -> Any:
    """The mean squared error on observed pixels."""
    return torch.mean((network(patches[:, :2]) - patches[:, 2])[patches[:, 1] > 0] ** 2)


def _validate(network: UNet, starts: Array, truths: Array, weights: Array) -> float:
    errors = [network.refine(s, weights) - t for s, t in zip(starts, truths, strict=True)]
    return float(np.mean(np.array(errors)[:, weights > 0] ** 2))


def _save(path: Path, network: UNet, optimiser: Any, notes: dict[str, Any]) -> None:
    moments = {
        f"adam/{index}/{name}": value
        for index, state in optimiser.state_dict()["state"].items()
        for name, value in state.items()
    }
    write_tensors(path, network.state_dict() | moments, notes)


def _resume(path: Path, network: UNet, optimiser: Any, run: str) -> list[dict[str, float]]:
    """Restore a checkpoint of this very run, and return its history."""
    tensors, notes = read_tensors(path) if path.exists() else ({}, {})
    if notes.get("run") != run:
        return []
    network.load_state_dict({name: tensors.pop(name) for name in network.state_dict()})
    saved = optimiser.state_dict()
    for key, value in tensors.items():
        _, index, name = key.split("/")
        saved["state"].setdefault(int(index), {})[name] = value
    optimiser.load_state_dict(saved)
    return notes["history"]


def train(
    starts: Array,
    truths: Array,
    weights: Array,
    *,
    validation: int,
    steps: int,
    seed: int,
    checkpoint: Path,
) -> tuple[UNet, list[dict[str, float]]]:
    """Fit a network, and return it with its losses at each epoch.

    The first `validation` examples are held out. An interrupted run goes on from `checkpoint`
    to the very same weights. It uses one thread, since PyTorch's sums depend on their number.
    """
    check_count("steps", steps)
    if not 0 < validation < len(starts):
        raise MassmapError(f"{len(starts)} maps leave none to train or validate on. Raise maps.")
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    network = UNet()
    optimiser = torch.optim.AdamW(network.parameters())
    digest = hashlib.sha256(repr((validation, steps, seed, network)).encode())
    for array in (starts, truths, weights):
        digest.update(np.ascontiguousarray(array).data)
    history = _resume(checkpoint, network, optimiser, digest.hexdigest())
    held_out = starts[:validation], truths[:validation], weights
    for first in range(len(history) * STEPS_PER_EPOCH, steps, STEPS_PER_EPOCH):
        losses = []
        for step in range(first, min(first + STEPS_PER_EPOCH, steps)):
            decay = math.cos(math.pi / 2 * step / steps) ** 2
            optimiser.param_groups[0]["lr"] = _PEAK_RATE * min(1, (step + 1) / _WARM_UP) * decay
            rng = np.random.default_rng([seed, step])
            loss = _loss(network, _patches(starts[validation:], truths[validation:], weights, rng))
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
            optimiser.step()
            losses.append(loss.item())
        history.append(
            {
                "step": step + 1,
                "training": float(np.mean(losses)),
                "validation": _validate(network, *held_out),
                "start": float(np.mean((held_out[0] - held_out[1])[:, weights > 0] ** 2)),
            }
        )
        _save(checkpoint, network, optimiser, {"run": digest.hexdigest(), "history": history})
    return network, history
