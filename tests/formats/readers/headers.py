"""One header of each text format, all for the same 3 × 4 × 5 scan in ``scan.raw``."""

from formats.readers.scans import noise
from PIL import Image

VOXELS = noise((3, 4, 5), "<u2")

# name: (text, spacing, unit)
HEADERS = {
    "scan.vgi": (
        """{volume1}
[representation]
size = 5 4 3
datatype = float
bitsperelement = 32
[file1]
SkipHeader = 0
FileFormat = raw
Size = 5 4 3
Name = scan.raw
Datatype = unsigned integer
BitsPerElement = 16
{scene}
[resolution]
resolution = 7
{volumeprimitive12}
[geometry]
resolution = 0.25 0.5 1.5
unit = µm
[volume]
volume = volume1
""",
        (1.5, 0.5, 0.25),
        "um",
    ),
    "scan.pcr": (
        """[ROI]
ROI_SizeX=9
[VolumeData]
Volume_SizeX=5
Volume_SizeY=4
Volume_SizeZ=3
VoxelSizeRec=0.25
Resolution=1
Format=5
VOL_File=scan.raw
""",
        (0.25, 0.25, 0.25),
        "mm",
    ),
    "scan.dat": (
        """# Größe: 5 × 4 × 3
ObjectFileName:\tscan.raw
Resolution: 5 4 3
SliceThickness: 0.25 0.5 1.5
Format: USHORT
""",
        (1.5, 0.5, 0.25),
        None,
    ),
    "scan.mhd": (
        """NDims = 3
DimSize = 5 4 3
ElementSpacing = 0.25 0.5 1.5
ElementType = MET_USHORT
ElementByteOrderMSB = False
ElementDataFile = scan.raw
""",
        (1.5, 0.5, 0.25),
        "mm",
    ),
    "scan.nhdr": (
        """NRRD0004
type: unsigned short
dimension: 3
sizes: 5 4 3
spacings: 0.25 0.5 1.5
units: "mm" "mm" "mm"
endian: little
encoding: raw
data file: scan.raw
""",
        (1.5, 0.5, 0.25),
        "mm",
    ),
    "scan_rec.log": (
        """[System]
Camera Pixel Size (um)=9.0
[Acquisition]
Filename Prefix=scan
Image Pixel Size (um)=3.5
[Reconstruction]
Output Directory=D:\\Größe 100%
First Section=9
Last Section=11
Result File Type=TIF
Result Image Width (pixels)=  5
Result Image Height (pixels)=4
Pixel Size (um)=0.25
[File name convention]
Filename Index Length=4
Filename Prefix=scan_rec
""",
        (0.25, 0.25, 0.25),
        "um",
    ),
}


def write_data(folder):
    VOXELS.tofile(folder / "scan.raw")
    for number, plane in enumerate(VOXELS, 9):
        Image.fromarray(plane).save(folder / f"scan_rec{number:04}.tif")
