"""An oblique 1024² slice against an upright one: uncached, and with a new λ.

python benchmarks/planes.py [STORE ...]

Without a store it makes two of the tiled phantom, 1024³ voxels each. A store needs sides of at
least 1024. A steep slice leaves a store of that size at its corners; the table says by how much.
"""

from __future__ import annotations

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import duration, heading, race, row, sized
from scans import Tiled

import haartv
from haartv.geometry.turning import rotation

SIDE, LAMBDA = sized(1024, 128), 800.0
# The last faces the diagonal of the chunks, and so cuts as many of them as a plane can.
TURNS = {"slight": (10.0, 5.0, 8.0), "steep": (0.0, -35.26, -45.0)}


def slice_matrix(volume: haartv.Volume, angles: tuple[float, float, float]) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3] = rotation(angles)
    middle = np.array(volume.shape) // 2 + 0.3
    matrix[:3, 3] = middle - matrix[:3, :3] @ (0, SIDE / 2, SIDE / 2)
    return matrix


def share_inside(volume: haartv.Volume, matrix: np.ndarray) -> float:
    points = matrix[:3, 1:3] @ np.mgrid[:SIDE:8, :SIDE:8].reshape(2, -1) + matrix[:3, 3:]
    return ((points.T >= 0) & (volume.shape > points.T)).all(1).mean()


def compare(volume: haartv.Volume, method: str, turn: str) -> None:
    z, y, x = (length // 2 for length in volume.shape)
    upright = np.s_[z + 5, y - SIDE // 2 : y + SIDE // 2, x - SIDE // 2 : x + SIDE // 2]
    matrix, lams = slice_matrix(volume, TURNS[turn]), itertools.count(LAMBDA)

    def read() -> None:
        volume.read(upright, lam=next(lams), method=method)

    def resample() -> None:
        volume.resample(matrix, (1, SIDE, SIDE), lam=next(lams), method=method)

    rounds = 7 if method == "vector" else 1
    plain, oblique = race(read, resample, rounds=rounds, prepare=volume.close)
    (again,) = race(resample, rounds=rounds)
    inside = f"{100 * share_inside(volume, matrix):.0f} %"
    times = duration(plain), duration(oblique), f"{oblique / plain:.1f}×", duration(again)
    row(volume.name, method, turn, inside, *times)


def main(stores: list[Path]) -> None:
    heading("store", "method", "turn", "inside", "upright", "oblique", "ratio", "oblique, new λ")
    for store, method, turn in itertools.product(stores, ("vector", "smooth"), TURNS):
        compare(haartv.open(store), method, turn)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        stores = [Path(name) for name in sys.argv[1:]]
        for name, ratio in () if stores else (("lossless", None), ("lossy", 16)):
            stores.append(Path(folder) / f"{name}.haartv")
            haartv.compress(Tiled((SIDE,) * 3), stores[-1], ratio=ratio)
        main(stores)
