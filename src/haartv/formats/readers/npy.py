"""NumPy's ``.npy``. Only its header is parsed, so an array of objects is never unpickled."""

from __future__ import annotations

from pathlib import Path

from numpy.lib import format as npy

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import Reversed, Voxels
from haartv.formats.readers.headers import MAX_HEADER_BYTES
from haartv.formats.readers.source import FileSource, check_grey


def read(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        major, _ = npy.read_magic(file)
        if major > 3:
            raise HaarTVError(
                f"{path} is .npy of version {major}, which is not read. Save it as 1 to 3."
            )
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        check_grey(path, dtype)
        stored = PlainVoxels(path, shape[::-1] if fortran_order else shape, dtype, file.tell())
        file.seek(stored.checked(exact=False).end)
        # Our exports end in a second array: one line of header, then the record's text.
        text = file.read(MAX_HEADER_BYTES).partition(b"\n")[2].decode("latin-1")
    voxels: Voxels = Reversed(stored) if fortran_order else stored
    return FileSource(voxels, [path], record=text)
