"""Train the network that turns a cell's cues into the spectrum of its noise."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import torch
from scipy import ndimage

from haartv.geometry.boxes import whole
from haartv.haar.patch import Patch
from haartv.noise import cues

HIDDEN = {8: (128, 96), 1: (80, 48)}  # by the depth of a cell
_CELLS_A_SCAN = 128
_BATCH = 256
_LOWEST = -10.0  # noise below this log share of a band's power counts as none


def measured(noisy: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cues of every cell, their references, and how alive the cells are."""
    powers, alive = _powers(noisy, depth)
    return *cues.cues(powers, alive, (0, 0, 0), alive.shape, depth), alive


def _powers(picture: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    cells = whole(np.ceil(np.divide(picture.shape, (depth, 8, 8))))
    voxels = Patch(np.ascontiguousarray(picture), whole(picture.shape))
    return cues.band_powers(voxels, picture.shape, cells, depth)


def examples(scans: Iterable[np.ndarray], depth: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Cues, and the log power of the true noise around their cells."""
    rng, count, inputs, targets = np.random.default_rng(0), cues.band_count(depth), [], []
    for truth, noisy in scans:
        rows, references, alive = measured(noisy, depth)
        noise = np.exp2(_powers(noisy - truth, depth)[0][..., :count].astype(float))
        weights = alive[..., None] ** 2 + 1e-9
        noise = _locally(noise * weights) / _locally(weights)
        chosen = rng.permutation(np.flatnonzero(alive > 0))[:_CELLS_A_SCAN]
        rows = rows.reshape(alive.size, -1)[chosen]
        noise = np.log2(noise.reshape(-1, count)[chosen]) - references.ravel()[chosen, None]
        inputs.append(rows.astype(np.float16))
        targets.append(np.logaddexp2(noise, rows[:, :count] + _LOWEST).astype(np.float16))
    return torch.from_numpy(np.concatenate(inputs)), torch.from_numpy(np.concatenate(targets))


def _locally(values: np.ndarray) -> np.ndarray:
    for axis in range(3):
        values = ndimage.correlate1d(values, [1.0, 2.0, 1.0], axis, mode="constant")
    return values


class NoiseNetwork(torch.nn.Module):
    """It gives the share of the quiet cells' spectrum that is noise, as a logarithm."""

    def __init__(self, depth: int) -> None:
        super().__init__()
        self.count = cues.band_count(depth)
        sizes = (cues.cue_count(depth), *HIDDEN[depth], self.count)
        self.layers = torch.nn.ModuleList(map(torch.nn.Linear, sizes[:-1], sizes[1:]))

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        values = rows
        for layer in self.layers[:-1]:
            values = torch.relu(layer(values))
        return rows[..., : self.count] + self.layers[-1](values)


def train(inputs: torch.Tensor, targets: torch.Tensor, depth: int, steps: int) -> NoiseNetwork:
    torch.manual_seed(0)
    network = NoiseNetwork(depth)
    sizes = torch.tensor([float(len(band)) for band in cues.BANDS])
    sizes = torch.cartesian_prod(*[sizes] * (2 if depth == 1 else 3)).prod(1)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1.5e-3, steps, pct_start=0.05)
    for _ in range(steps):
        batch = torch.randint(len(inputs), (_BATCH,))
        guess, target = network(inputs[batch].float()), targets[batch].float()
        errors = torch.nn.functional.huber_loss(guess, target, reduction="none")
        # Half of the weight goes to the bands that hold most of the noise.
        shares = torch.softmax(target * np.log(2), 1)
        variances = (torch.logsumexp(p * np.log(2) + sizes.log(), 1) for p in (guess, target))
        loss = errors.mean() + (errors * shares).sum(1).mean()
        loss += torch.nn.functional.huber_loss(*variances, delta=0.5)
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimiser.step()
        schedule.step()
    return network
