"""Each output, read with a library that we did not write, as voxels and geometry in z, y, x."""

import json
import re
from types import SimpleNamespace as Found

import h5py
import nibabel
import nrrd
import numpy as np
import SimpleITK
import tifffile
import zarr


def _imagej(tiff, voxels):
    meta, tags = tiff.imagej_metadata, tiff.pages[0].tags
    sizes = [meta.get("spacing", 1)]
    sizes += [b / a for a, b in (tags[f"{axis}Resolution"].value for axis in "YX")]
    origin = [-meta.get(f"{axis}origin", 0) * size for axis, size in zip("zyx", sizes, strict=True)]
    record = json.loads(meta["Info"].partition("=")[2])
    return Found(voxels=voxels, spacing=sizes, unit=meta.get("unit"), origin=origin, record=record)


def tif(path):
    with tifffile.TiffFile(path) as tiff:
        return _imagej(tiff, tiff.asarray())


def slices(path):
    files = sorted(path.glob("*.tif"))
    with tifffile.TiffFile(files[0]) as tiff:
        return _imagej(tiff, np.stack([tifffile.imread(file) for file in files]))


def ome_tif(path):
    with tifffile.TiffFile(path) as tiff:
        voxels, image = tiff.asarray(), tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
    pixels = image["Pixels"]
    plane = np.ravel(pixels["Plane"])[0]
    return Found(
        voxels=voxels,
        spacing=[pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"],
        unit=pixels.get("PhysicalSizeXUnit", "").replace("µ", "u"),
        origin=[plane.get(f"Position{axis}") for axis in "ZYX"],
        record=json.loads(image["Description"]),
    )


def ome_zarr(path):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader

    record = zarr.open_group(path, mode="r").attrs["haartv_export"]
    node = next(iter(Reader(parse_url(str(path)))()))
    scale, translation = node.metadata["coordinateTransformations"][0]
    return Found(
        voxels=np.asarray(node.data[0]),
        spacing=scale["scale"],
        unit={"micrometer": "um"}.get(node.metadata["axes"][-1].get("unit")),
        origin=translation["translation"],
        record=record,
    )


def metaimage(path):
    image = SimpleITK.ReadImage(str(path))
    return Found(
        voxels=SimpleITK.GetArrayFromImage(image),
        spacing=[1000 * size for size in image.GetSpacing()[::-1]],  # ITK counts in mm
        unit="um",
        origin=[1000 * at for at in image.GetOrigin()[::-1]],
        record=json.loads(image.GetMetaData("haartv_export")),
    )


def nrrd_file(path):
    voxels, header = nrrd.read(str(path), index_order="C")
    return Found(
        voxels=voxels,
        spacing=1000 * np.diag(header.get("space directions", [1])[:3])[::-1],
        unit={"mm": "um"}.get(header.get("space units", [None])[0]),
        origin=1000 * header.get("space origin", np.empty(0))[::-1],
        record=json.loads(header["haartv_export"]),
    )


def nifti(path):
    image = nibabel.load(path, mmap=False)
    in_lps = 1000 * np.diag([-1, -1, 1]) @ image.affine[:3]
    return Found(
        voxels=np.asarray(image.dataobj).T,
        spacing=np.diag(in_lps)[::-1],
        unit={"mm": "um"}.get(image.header.get_xyzt_units()[0]),
        origin=in_lps[::-1, 3],
        record=json.loads(image.header.extensions[0].text.partition("=")[2]),
    )


def hdf5(path):
    with h5py.File(path) as root:
        attrs = root["volume"].attrs
        return Found(
            voxels=root["volume"][()],
            spacing=attrs.get("element_size_um"),
            unit=attrs.get("unit"),
            origin=attrs["origin"],
            record=json.loads(attrs["haartv_export"]),
        )


def npy(path):
    with path.open("rb") as file:
        voxels, record = np.load(file), json.loads(np.load(file).item())
    geometry = {name: record[name] for name in ("spacing", "unit", "origin")}
    return Found(voxels=voxels, record=record, **geometry)


def vgi(path):
    """No library reads this format, so the few keys that VGStudio needs are picked out here."""
    keys = dict(re.findall(r"^(\w+) = (.*)$", path.read_text("latin-1"), re.MULTILINE))
    kind = {"unsigned integer": "u", "signed integer": "i", "float": "f"}[keys["Datatype"]]
    voxels = np.fromfile(path.with_name(keys["Name"]), f"<{kind}{int(keys['BitsPerElement']) // 8}")
    record = json.loads(keys["haartv_export"])
    return Found(
        voxels=voxels.reshape([int(n) for n in keys["Size"].split()[::-1]]),
        spacing=[1000 * float(size) for size in keys.get("resolution", "").split()[::-1]],
        unit={"mm": "um"}.get(keys.get("unit")),
        origin=[1000 * at for at in record["origin"]],
        record=record,
    )


REFUSALS = (
    OSError,
    ValueError,
    RuntimeError,
    nrrd.NRRDError,
    tifffile.TiffFileError,
    nibabel.filebasedimages.ImageFileError,
)
READERS = {
    ".tif": tif,
    ".ome.tif": ome_tif,
    ".slices": slices,
    ".ome.zarr": ome_zarr,
    ".mhd": metaimage,
    ".mha": metaimage,
    ".vgi": vgi,
    ".nrrd": nrrd_file,
    ".nii": nifti,
    ".nii.gz": nifti,
    ".h5": hdf5,
    ".npy": npy,
}
