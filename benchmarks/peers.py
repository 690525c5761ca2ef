"""What people would use in place of this package."""

from __future__ import annotations

from pathlib import Path

import numcodecs
import numpy as np
import pywt
import zarr
from ome_zarr.writer import write_image
from zarr.codecs import BloscCodec

from haartv.runtime.resources import thread_count

DEPTH = 5


def denoise_with_pywavelets(image: np.ndarray, lam: float) -> np.ndarray:
    """Sparsified vector shrinkage with the paper's weights, in float32 and in place."""
    coefficients = pywt.wavedecn(image.astype(np.float32), "haar", "symmetric", DEPTH)
    for level, details in enumerate(coefficients[:0:-1], start=1):
        tau = np.float32(lam * 2.0 ** (1 - level) / (2 - 2.0 ** (1 - DEPTH)))
        norm = np.sqrt(details["daa"] ** 2 + details["ada"] ** 2 + details["aad"] ** 2)
        kept, gain = norm > tau, 1 - tau / np.maximum(norm, tau)
        for key, band in details.items():
            band *= gain if key.count("d") == 1 else kept
    return pywt.waverecn(coefficients, "haar", "symmetric")


def compress_with_blosc(image: np.ndarray) -> bytes:
    """Zstandard at level 1 with shuffle, on as many threads as we use."""
    numcodecs.blosc.set_nthreads(thread_count())
    return numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE).encode(image)


def _blosc() -> dict[str, object]:
    return {"chunks": (64, 64, 64), "compressors": [BloscCodec(cname="zstd", shuffle="shuffle")]}


def write_zarr(image: np.ndarray, path: Path) -> None:
    zarr.create_array(path, data=image, **_blosc())


def write_pyramid(image: np.ndarray, path: Path) -> None:
    """ome-zarr-py's default pyramid, in 64³ Blosc-zstd chunks."""
    write_image(image, zarr.open_group(path, mode="w"), axes="zyx", storage_options=_blosc())
