"""Draw the pictures of docs/method.md from the phantom: python scripts/method_pictures.py"""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

import haartv
from haartv.phantom import piston

IMAGES = Path(__file__).parents[1] / "docs" / "images"
NOISE = 1500.0
AROUND = np.s_[88:120, 122:170, 48:176]  # a crack and two pores in the pin's bosses
GREYS = {"cmap": "gray", "vmin": 0, "vmax": 15000, "interpolation": "nearest"}


def save(name: str, panels: dict[str, np.ndarray], columns: int, **style: object) -> None:
    rows, (height, width) = len(panels) // columns, next(iter(panels.values())).shape
    inches = (8, rows * (8 / columns * height / width + 0.3))
    figure = Figure(figsize=inches, layout="constrained")
    for axes, title in zip(figure.subplots(rows, columns).flat, panels, strict=True):
        axes.imshow(panels[title], **{**GREYS, **style})
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=100)
    Image.open(drawn).convert("L").quantize(64).save(IMAGES / f"method-{name}.png", optimize=True)


def methods(truth: np.ndarray, noisy: np.ndarray) -> None:
    def best(method):
        results = (method(2 ** (step / 4)) for step in range(-6, 17))
        return min(results, key=lambda result: np.square(result - truth).sum())

    def ours(**settings):
        return haartv.denoise(noisy, haartv.suggest_lambda(noisy, **settings), **settings)

    results = {
        "truth": truth,
        "with noise": noisy,
        "Gaussian blur": best(lambda x: ndimage.gaussian_filter(noisy, x)),
        "Chambolle": best(lambda x: denoise_tv_chambolle(noisy, x * NOISE)),
        "vector": ours(),
        "vector, sparsify": ours(sparsify=True),
        "smooth": ours(method="smooth"),
        "adaptive": ours(method="adaptive"),
    }
    save("comparison", {name: result[len(truth) // 2] for name, result in results.items()}, 2)


def strengths(noisy: np.ndarray) -> None:
    lam = haartv.suggest_lambda(noisy, method="adaptive")
    factors = {"½ × automatic λ": 0.5, "automatic λ": 1, "2 ×": 2, "4 ×": 4}
    panels = {
        name: haartv.denoise(noisy, factor * lam, method="adaptive")[len(noisy) // 2]
        for name, factor in factors.items()
    }
    save("strengths", panels, 2)


def gradients(scan: np.ndarray) -> None:
    volume, middle = haartv.wrap(scan), np.s_[:, scan.shape[1] // 2]
    panels = {
        f"level {level}": volume.gradient_magnitude(middle, level, normalise="edge")
        for level in (1, 2, 3)
    }
    save("gradients", panels, 3, vmax=30000)


if __name__ == "__main__":
    truth, noisy = (np.float32(piston(noise=n, ct_noise=True)[AROUND]) for n in (0, NOISE))
    methods(truth, noisy)
    strengths(noisy)
    gradients(piston())
