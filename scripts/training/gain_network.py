"""Train the gains of the adaptive method, on a copy of its rounds that PyTorch can differentiate.

For speed, a patch wraps around at its borders, and the voxels next to them are not scored.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
import torch
from noise_network import NoiseNetwork, measured

from haartv.adaptive import rounds
from haartv.noise import cues

_PATCH_CELLS = {8: (4, 3, 3), 1: (1, 8, 8)}  # by the depth of a cell
_PATCHES = {8: 3, 1: 8}
_BORDER = 2
_ANCHOR = 1.0  # how firmly the noise network is held to the spectra that it has learned
_ENOUGH = 0.003  # an error below this share of the noise's power is hardly worth lowering
_AVERAGED_STEPS = 100


def _tensor(values: object) -> torch.Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float32)


def _along_axes(cubes: torch.Tensor, matrix: np.ndarray) -> torch.Tensor:
    side = matrix.shape[1]
    planes = cubes.reshape(len(cubes), -1, side**2) @ _tensor(np.kron(matrix, matrix).T)
    return (_tensor(matrix) @ planes if planes.shape[1] > 1 else planes).flatten(1)


def _log(ratio: torch.Tensor) -> torch.Tensor:
    """The kernels' rough logarithm lies this much lower on average."""
    return (torch.log2(ratio + rounds.RATIO_FLOOR) - 0.057).clamp(max=rounds.LOG_CEILING)


class Gains(torch.nn.Module):
    """One round. `haartv.adaptive.kernels` names its inputs."""

    def __init__(self, depth: int, number: int) -> None:
        super().__init__()
        self.depth, self.round = depth, rounds.ROUNDS[depth][number]
        weights, bias = torch.randn(rounds.HIDDEN, 10) * 0.4, torch.randn(rounds.HIDDEN, 1) * 0.3
        outputs = torch.randn(2, rounds.HIDDEN) * 0.03
        # Start from a soft threshold on the best estimate so far.
        weights[:2], outputs[0, :2] = torch.eye(10)[1], torch.tensor([0.9, -0.9])
        bias[:2, 0] = torch.tensor([0.6, -0.6] if number else [-0.2, -1.3])
        self.weights, self.bias, self.outputs = map(torch.nn.Parameter, (weights, bias, outputs))
        self.output_bias = torch.nn.Parameter(torch.tensor([[0.0], [0.3]]))
        self.places = torch.nn.Parameter(torch.zeros(3, depth * 64))
        self.taper = torch.nn.Parameter(torch.tensor([-0.8, -0.3, -0.1, 0.0]))

    def window(self) -> torch.Tensor:
        line = torch.exp(torch.cat([self.taper, self.taper.flip(0)]))
        return torch.cartesian_prod(*[line] * (3 if self.depth > 1 else 2)).prod(1)

    def forward(self, noisy, estimate, log_noise, surplus) -> torch.Tensor:
        log_noise, surplus = (_along_axes(a, self.round.from_bands) for a in (log_noise, surplus))
        colour = log_noise - log_noise.mean(1, keepdim=True)
        details = torch.arange(log_noise.shape[1]) > 0
        over_noise = torch.exp2(-log_noise) * details
        removed = weights = 0
        for shift in self.round.shifts.tolist():
            scan = self._analysed(noisy, shift)
            kept = scan if estimate is noisy else self._analysed(estimate, shift)
            ratios = [waves**2 * over_noise for waves in (scan, kept, scan - kept)]
            means = [r.clamp(max=rounds.RATIO_CEILING).mean(1, keepdim=True) for r in ratios[1:]]
            inputs = [*map(_log, ratios), surplus, colour, *map(_log, means), *(4 * self.places)]
            inputs = torch.stack(torch.broadcast_tensors(*inputs)).flatten(1)
            hidden = torch.addmm(self.bias, self.weights / 4, inputs).relu_()
            gain, doubt = torch.addmm(self.output_bias, self.outputs, hidden).view(2, *scan.shape)
            weight = self.window() / (rounds.LEAST_DOUBT + doubt.relu().mean(1, keepdim=True)) ** 2
            noise = _along_axes(scan * (1 - gain.clamp(0, 1)) * details, self.round.basis.T)
            removed = removed + self._joined(noise * weight, noisy.shape, shift)
            weights = weights + self._joined(weight, noisy.shape, shift)
        return noisy - removed / weights

    def _cells(self, shape: Sequence[int]) -> tuple[int, ...]:
        return shape[0], shape[1] // self.depth, self.depth, shape[2] // 8, 8, shape[3] // 8, 8

    def _analysed(self, patches: torch.Tensor, shift: list[int]) -> torch.Tensor:
        cells = patches.roll([-by for by in shift], (1, 2, 3)).reshape(self._cells(patches.shape))
        cubes = cells.permute(0, 1, 3, 5, 2, 4, 6).reshape(-1, self.depth * 64)
        return _along_axes(cubes, self.round.basis)

    def _joined(self, cubes: torch.Tensor, shape: torch.Size, shift: list[int]) -> torch.Tensor:
        cells = self._cells(shape)
        cubes = cubes.reshape(cells[0], *cells[1::2], *cells[2::2])
        return cubes.permute(0, 1, 4, 2, 5, 3, 6).reshape(shape).roll(shift, (1, 2, 3))


def _patch(scans: Sequence[np.ndarray], depth: int, rng: np.random.Generator) -> tuple:
    while True:
        truth, noisy = scans[rng.integers(len(scans))]
        rows, references, alive = measured(noisy, depth)
        starts = rng.integers(np.subtract(alive.shape, _PATCH_CELLS[depth]) + 1)
        cells = tuple(map(slice, starts, starts + _PATCH_CELLS[depth]))
        if alive[cells].mean() > 0.2:
            sides = zip(cells, (depth, 8, 8), strict=True)
            voxels = tuple(slice(span.start * side, span.stop * side) for span, side in sides)
            return truth[voxels], noisy[voxels], rows[cells], references[cells]


def train(
    scans: Sequence[np.ndarray], noise_network: NoiseNetwork, depth: int, steps: int
) -> torch.nn.ModuleList:
    """Train the gains. ``noise_network`` is tuned too, to err on the side that costs least."""
    torch.manual_seed(0)
    rng, losses = np.random.default_rng(0), []
    model = torch.nn.ModuleList(Gains(depth, number) for number in range(len(rounds.ROUNDS[depth])))
    calibrated = copy.deepcopy(noise_network).requires_grad_(False)
    groups = [{"params": part.parameters()} for part in (model, noise_network)]
    optimiser = torch.optim.Adam(groups, betas=(0.9, 0.98))
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, [0.015, 1.5e-4], steps, pct_start=0.05, cycle_momentum=False
    )
    inner = slice(_BORDER, -_BORDER)
    scored = (slice(None), inner if depth > 1 else slice(None), inner, inner)
    for step in range(1, steps + 1):
        batch = [_patch(scans, depth, rng) for _ in range(_PATCHES[depth])]
        truth, noisy, rows, references = map(_tensor, zip(*batch, strict=True))
        rows = rows.flatten(0, 3)
        log_noise = noise_network(rows)
        drift = torch.nn.functional.huber_loss(log_noise, calibrated(rows))
        surplus = (_tensor(cues.near_powers(rows.numpy(), depth)) - log_noise).clamp(min=-1)
        log_noise = (log_noise + references.reshape(-1, 1)).clamp(min=-30)
        estimate = noisy
        for gains in model:
            estimate = gains(noisy, estimate, log_noise, surplus)
        before, after = (((a - truth)[scored] ** 2).mean((1, 2, 3)) for a in (noisy, estimate))
        loss = 10 * torch.log10((after + _ENOUGH * before + 1e-3) / (before + 1e-3)).mean()
        optimiser.zero_grad()
        (loss + _ANCHOR * drift).backward()
        torch.nn.utils.clip_grad_norm_(noise_network.parameters(), 3.0, error_if_nonfinite=True)
        torch.nn.utils.clip_grad_norm_(model.parameters(), 3.0, error_if_nonfinite=True)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % _AVERAGED_STEPS == 0:
            print(f"step {step}: {-np.mean(losses[-_AVERAGED_STEPS:]):.2f} dB", flush=True)
    return model
