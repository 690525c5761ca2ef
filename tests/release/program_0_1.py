"""A program that uses only what the manual of release 0.1 describes. Never adapt it.

``results-0.1.pickle`` is what `results` returned with that release.
"""

import json
from pathlib import Path
from runpy import run_module
from unittest.mock import patch

import numpy as np

import haartv
from haartv.phantom import piston

COMMANDS = """\
compress scan.raw exact.haartv --shape 12x20x24 --dtype uint16 --spacing 0.25 --unit micron
compress exact.haartv small.haartv --max-error 50 --origin 1,2,3 --memory 500MB --overwrite
verify exact.haartv --source scan.raw --shape 12,20,24 --dtype uint16 --byte-order little
export exact.haartv crown.npy --roi 0:6,-8:,: --lam 900 --method smooth --dtype float32
export exact.haartv overview.npy --level 1 --lam 2000 --sparsify --dtype float32
export exact.haartv edges.npy --gradient --lam 2000 --weights 1,0.5
export scan.raw plane.npy --shape 12,20,24 --source-dtype uint16 --offset 0 --roi 5
report exact.haartv --lam 1e2,1e3 --weights rof --depth 2 --csv lambda.csv --json lambda.json"""


def command(line):
    with patch("sys.argv", ["haartv", *line.split()]):
        try:
            run_module("haartv", run_name="__main__")
        except SystemExit as end:
            assert not end.code, line


def results():
    """Run in an empty folder."""
    image, roi = piston((12, 20, 24)), np.s_[2:8, 4:12, 3:15]
    image.astype("<u2").tofile("scan.raw")
    for line in COMMANDS.splitlines():
        command(line)
    wrapped = haartv.wrap(image, axes="zyx", spacing=(0.5, 0.25, 0.25), unit="mm", origin=(1, 2, 3))
    with haartv.compress(wrapped, "piston.haartv") as volume:
        volume.export("region.nrrd", roi, 0, "float32", 2000, sparsify=True)
        return {
            "denoise": {m: haartv.denoise(image[4], 900, method=m) for m in ("vector", "soft")},
            "gradient": haartv.gradient(image, 2, (2, 1, 1), "edge"),
            "total_variation": haartv.total_variation(image, level=1),
            "settings": haartv.Settings("soft", False, (1, 0.5)),
            "findings": haartv.verify("piston.haartv"),
            "read": volume.read(roi, 0, 2000, sparsify=True),
            "to_dask": volume.to_dask(1, 2000).compute(),
            "coefficients": volume.coefficients(roi, 2, 500),
            "gradient_magnitude": volume.gradient_magnitude(roi, 1, 500),
            "metrics": volume.metrics(roi, 2000),
            "curve": volume.curve(roi, [100, 1000]),
            "plan": volume.plan_export("plan.nrrd", roi, 1),
            "levels": (volume.level_shape(2), volume.level_box(((1, 5), (0, 9), (3, 4)), 1)),
            "grid": volume.grid,
            "exported": haartv.wrap("region.nrrd").grid,
            "value_range": volume.value_range,
            "info": {key: type(value) for key, value in volume.info().items() if value},
            "files": {path.name: np.load(path) for path in Path().glob("*.npy")},
            "csv": Path("lambda.csv").read_text("utf-8").splitlines()[0],
            "json": json.loads(Path("lambda.json").read_text("utf-8")),
        }
