"""Train both networks of the adaptive method, and write their weights into the package.

    pip install torch
    python scripts/training/train.py

It takes about 20 minutes on two cores, and 8 GB of memory. Only generated scans are used.
"""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gain_network
import noise_network
import numpy as np
import scans
import torch

PACKAGE = Path(__file__).resolve().parents[2] / "src" / "haartv"
# By the depth of a cell: the scans' shape and number, and each network's training steps.
PLANS = {8: ((32, 64, 64), 3000, 25000, 4500), 1: ((1, 96, 96), 12000, 30000, 6000)}
TURNED_SHARE = 0.2  # of the volumes; their axis of rotation need not be z


def noise_weights(network: noise_network.NoiseNetwork, depth: int) -> dict[str, np.ndarray]:
    """Each layer as one matrix, with its biases in the last row."""
    return {
        f"depth{depth}_layer{number}": torch.vstack([layer.weight.T, layer.bias]).half().numpy()
        for number, layer in enumerate(network.requires_grad_(False).layers)
    }


def gain_weights(model: torch.nn.ModuleList, depth: int) -> dict[str, np.ndarray]:
    """A coefficient's place in the spectrum becomes a bias of its own."""
    saved = {}
    for number, gains in enumerate(model.requires_grad_(False)):
        parts = {
            "window": gains.window(),
            "weights": torch.hstack([gains.weights[:, :7] / 4, gains.outputs.T]),
            "biases": (gains.bias + gains.weights[:, 7:] @ gains.places).half(),
            "output_biases": gains.output_bias.flatten(),
        }
        saved |= {
            f"depth{depth}_round{number}_{name}": part.numpy() for name, part in parts.items()
        }
    return saved


def trained(depth: int) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    shape, count, noise_steps, gain_steps = PLANS[depth]
    upright = [np.array(scans.scan(seed, shape)) for seed in range(count)]
    rng = np.random.default_rng(0)
    turned = (
        pair.transpose(0, *(1 + rng.permutation(3)))
        if depth > 1 and rng.random() < TURNED_SHARE
        else pair
        for pair in upright
    )
    network = noise_network.train(*noise_network.examples(turned, depth), depth, noise_steps)
    model = gain_network.train(upright, network, depth, gain_steps)
    return noise_weights(network, depth), gain_weights(model, depth)


def main() -> None:
    with ProcessPoolExecutor(len(PLANS)) as pool:
        volumes, images = pool.map(trained, PLANS)
    np.savez_compressed(PACKAGE / "noise" / "network.npz", **volumes[0], **images[0])
    np.savez_compressed(PACKAGE / "adaptive" / "gains.npz", **volumes[1], **images[1])


if __name__ == "__main__":
    main()
