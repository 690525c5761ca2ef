"""``haartv demo``: the phantom in napari, or as files where there is no screen."""

from __future__ import annotations

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np

import haartv
from haartv import phantom
from haartv.cli.bar import progress_bar
from haartv.cli.screen import why_no_window
from haartv.errors import HaarTVError
from haartv.jobs.output import check_output, staged
from haartv.methods import BEST_METHOD
from haartv.runtime.jit import Array
from haartv.text.settings_file import SavedSettings

_NAMES = ("piston.haartv", "piston-denoised.tif", "before-after.png")
_NOISE = 1000  # grey values; as in a quick scan
_ROI = (slice(16, 128), slice(32, 200), slice(32, 200))  # the crown and the pin's bore
_WHITE, _GAMMA, _ZOOM = 15000, 0.6, 3  # shows the noise in both air and aluminium


def demo(flags: argparse.Namespace) -> None:
    if not flags.headless:
        reason = why_no_window()
        if reason is None:
            _show(flags.folder)
            return
        print(f"napari cannot open, so the demo writes files instead: {reason}.")
    _write_files(_folder(flags.folder))


def _folder(chosen: str | None) -> Path:
    if chosen is None:
        names = itertools.chain(["haartv-demo"], (f"haartv-demo-{n}" for n in itertools.count(2)))
        chosen = next(name for name in names if not Path(name).exists())
    folder = Path(chosen).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise HaarTVError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another with --folder."
        ) from None
    if taken := [name for name in _NAMES if (folder / name).exists()]:
        raise HaarTVError(f"{folder / taken[0]} already exists. Choose another --folder.")
    check_output(folder / _NAMES[0], [], overwrite=False)
    return folder


def _compress_phantom(folder: Path) -> haartv.Volume:
    print("Making a scan of a piston. The first run also compiles the kernels.", flush=True)
    with progress_bar("Compressing", in_bytes=True) as progress:
        return haartv.compress(
            phantom.piston(noise=_NOISE, ct_noise=True),
            folder / _NAMES[0],
            spacing=phantom.SPACING,
            unit=phantom.UNIT,
            progress=progress,
        )


def _show(chosen: str | None) -> None:
    from haartv.napari.launch import show

    with tempfile.TemporaryDirectory(prefix="haartv-demo-", ignore_cleanup_errors=True) as scratch:
        volume = _compress_phantom(_folder(chosen or scratch))
        show(volume, start=SavedSettings("auto"), choose_method=True)


def _write_files(folder: Path) -> None:
    store, region, picture = (folder / name for name in _NAMES)
    with _compress_phantom(folder) as volume:
        method = BEST_METHOD.name
        lam = float(f"{volume.suggest_lambda(_ROI, method=method):.3g}")
        with progress_bar("Exporting", in_bytes=True) as progress:
            volume.export(region, _ROI, lam=lam, method=method, progress=progress)
        section = (_ROI[0], volume.shape[1] // 2, _ROI[2])
        before, after = volume.read(section), volume.read(section, lam=lam, method=method)
    with staged(picture, [], overwrite=False) as staging:
        _draw({"original": before, f"{method}, lam = {lam:g}": after}, staging / picture.name)
    print(f"The store:         {store}")
    print(f"A denoised region: {region}")
    print(f"Before and after:  {picture}")


def _draw(panels: dict[str, Array], path: Path) -> None:
    from PIL import Image, ImageDraw

    grey = 255 * np.clip(np.hstack(list(panels.values())) / _WHITE, 0, 1) ** _GAMMA
    image = Image.fromarray(grey.astype(np.uint8).repeat(_ZOOM, 0).repeat(_ZOOM, 1))
    for index, title in enumerate(panels):
        corner = (index * image.width // len(panels) + 8, 1)
        ImageDraw.Draw(image).text(corner, title, fill=255, font_size=16)
    image.save(path)
