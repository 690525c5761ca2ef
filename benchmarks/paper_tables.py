"""The paper's two tables, rebuilt on our phantom at the size of its piston.

    python benchmarks/paper_tables.py

The paper's own scan is not available to us, so expect the same trends, not the same digits.
"""

from __future__ import annotations

import math

from harness import heading, row

import haartv
from haartv.phantom import piston

SHAPE = (414, 464, 464)
LAMS = (1e2, 1e3, 1e4, 1e5)
DEPTH = 9  # every level that the shape has
PEAK = 65535  # the paper names no peak for its PSNR; its voxels have 16 bits

# Tables 1 and 2 of Sauer and Stock, arXiv:2208.05389.
PUBLISHED = {
    False: {
        "TV ratio, %": (97, 81, 72, 76),
        "wavelet TV ratio, %": (93, 49, 20, 8.5),
        "relative error, %": (0.38, 2.9, 6.5, 13),
        "PSNR, dB": (71, 53, 46, 41),
        "zeros, %": (19, 40, 52, 53),
    },
    True: {
        "TV ratio, %": (97, 79, 55, 53),
        "wavelet TV ratio, %": (93, 49, 20, 8.5),
        "relative error, %": (0.41, 3.4, 7.3, 13),
        "PSNR, dB": (70, 52, 45, 40),
        "zeros, %": (20, 69, 98, 99.8),
    },
}


def column(volume: haartv.Volume, lam: float, sparsify: bool) -> list[float]:
    found, (low, high) = volume.metrics(lam=lam, sparsify=sparsify, depth=DEPTH), volume.value_range
    shares = (found.tv_ratio, found.wavelet_tv_ratio, found.relative_error)
    psnr = found.psnr + 20 * math.log10(PEAK / (high - low))
    return [*(100 * share for share in shares), psnr, 100 * found.zeros]


def main() -> None:
    print("Ours is measured on a generated piston. The paper's scan is not available to us.")
    print("Each entry is ours, then the published value in brackets.")
    volume = haartv.wrap(piston(SHAPE))
    for sparsify, published in PUBLISHED.items():
        columns = [column(volume, lam, sparsify) for lam in LAMS]
        heading("with sparsify" if sparsify else "without sparsify", *(f"λ = {x:g}" for x in LAMS))
        for (name, theirs), *ours in zip(published.items(), *columns, strict=True):
            digits = (f"{x:.1f}" if x > 99 else f"{x:.2g}" for x in ours)
            row(name, *(f"{a} ({b})" for a, b in zip(digits, theirs, strict=True)))


if __name__ == "__main__":
    main()
