"""Writers for the scanners' formats for which the tests have no library."""

import itertools
import struct
import zlib

import numpy as np

END, FREE, TABLE = 0xFFFFFFFE, 0xFFFFFFFF, 0xFFFFFFFD


def compound_file(tree, shuffle=False):
    """Folders of streams in sectors of 512 bytes. ``shuffle`` scatters the large streams."""
    sectors, table, small, small_table, entries = {}, {}, bytearray(), [], []

    def allocate(content, scattered=False):
        pieces = [content[at : at + 512] for at in range(0, len(content), 512)]
        numbers = list(range(len(sectors), len(sectors) + len(pieces)))
        numbers = numbers[2:] + numbers[:2][::-1] if scattered else numbers
        sectors.update(zip(numbers, pieces, strict=True))
        table.update(itertools.pairwise([*numbers, END]))
        return numbers[0] if numbers else END

    def add(name, content):
        entries.append(entry := {"name": name, "kind": 1, "next": FREE, "child": FREE, "size": 0})
        entry["start"] = 0
        if isinstance(content, dict):
            previous = None
            for key in sorted(content, key=lambda key: (len(key), key.upper())):
                (previous or entry)["next" if previous else "child"] = len(entries)
                previous = add(key, content[key])
        elif len(content) < 4096:
            first, count = len(small_table), -(-len(content) // 64)
            entry.update(kind=2, start=first, size=len(content))
            small_table.extend([*range(first + 1, first + count), END])
            small.extend(content.ljust(64 * count, b"\0"))
        else:
            entry.update(kind=2, start=allocate(content, shuffle), size=len(content))
        return entry

    add("Root Entry", tree).update(kind=5, start=allocate(bytes(small)), size=len(small))
    small_at = allocate(struct.pack(f"<{len(small_table)}I", *small_table))
    layout = struct.Struct("<64sHBB3I36xIQ")
    directory_at = allocate(
        b"".join(
            layout.pack(
                *(e["name"].encode("utf-16-le"), 2 * len(e["name"]) + 2, e["kind"], 1),
                *(FREE, e["next"], e["child"], e["start"], e["size"]),
            )
            for e in entries
        )
    )
    own = list(range(len(sectors), len(sectors) + len(sectors) // 127 + 1))
    table.update(dict.fromkeys(own, TABLE))
    header = struct.pack(
        "<8s16x5H10x2I4x5I109I",
        *(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", 0x3E, 3, 0xFFFE, 9, 6, len(own), directory_at),
        *(4096, small_at, -(-len(small_table) // 128), END, 0, *own, *[FREE] * (109 - len(own))),
    )
    body = b"".join(sectors[number].ljust(512, b"\0") for number in sorted(sectors))
    return (
        header
        + body
        + np.array([table.get(n, FREE) for n in range(128 * len(own))], "<u4").tobytes()
    )


def txm(voxels, shuffle=False, **changes):
    depth, height, width = voxels.shape
    kind = {"uint8": 3, "uint16": 5, "float32": 10}[voxels.dtype.name]
    info = {"NoOfImages": depth, "ImageHeight": height, "ImageWidth": width, "DataType": kind}
    tree = {"ImageInfo": {key: struct.pack("<i", n) for key, n in (info | changes).items()}}
    tree["ImageInfo"]["PixelSize"] = struct.pack("<f", 1.25)
    for index, plane in enumerate(voxels):
        tree.setdefault(f"ImageData{index // 100 + 1}", {})[f"Image{index + 1}"] = plane.tobytes()
    return compound_file(tree, shuffle)


def isq(voxels, kind=3):
    counts = voxels.shape[::-1]
    lengths = [20 * count for count in counts]
    header = struct.pack("<16si24x6i440xi", b"CTDATA-HEADER_V1", kind, *counts, *lengths, 2)
    return header + bytes(1024) + voxels.tobytes() + bytes(-voxels.nbytes % 512)


def vax(values):
    return (4 * np.asarray(values, "<f4")).reshape(-1, 1).view("<u2")[:, ::-1].tobytes()


def runs(values, longest):
    for value, group in itertools.groupby(values.ravel().tolist()):
        count = len(list(group))
        yield from ((value, min(longest, count - done)) for done in range(0, count, longest))


def aim(voxels, version=2, coding=""):
    """At the position (4, 5, 6), with voxels of 0.25 × 0.5 × 0.125 mm in x, y and z."""
    integer = "i" if version == 2 else "q"
    kind = {"int8": 0x10001, "int16": 0x20002, "float32": 0x40004}[voxels.dtype.name]
    data = vax(voxels) if voxels.dtype.kind == "f" else voxels.tobytes()
    if coding == "cubes":
        padded = np.pad(voxels != 0, [(0, length % 2) for length in voxels.shape])
        corners = enumerate(itertools.product((0, 1), repeat=3))
        cubes = sum(padded[z::2, y::2, x::2].astype(int) << bit for bit, (z, y, x) in corners)
        kind, data = 0x60001, cubes.astype("u1").tobytes() + bytes([voxels.max()])
    elif coding == "byte runs":
        kind, data = 0x80002, b"".join(struct.pack("Bb", n, v) for v, n in runs(voxels, 255))
    elif coding == "byte runs, value first":
        kind, data = 0x80002, b"".join(struct.pack("bB", *run) for run in runs(voxels, 255))
    elif coding == "binary runs":
        found = list(runs(voxels, 254))
        goes_on = [a[0] == b[0] for a, b in itertools.pairwise(found)] + [False]
        lengths = bytes(255 if more else n for (_, n), more in zip(found, goes_on, strict=True))
        first = found[0][0]
        kind, data = 0x150001, bytes([first, int(voxels.max()) - first]) + lengths
    if "runs" in coding:
        data = struct.pack(f"<{integer}", len(data) + struct.calcsize(integer)) + data
    place, log = (kind, 4, 5, 6, *voxels.shape[::-1]), b"! Processing Log\n\0"
    if version == 2:
        mark, fields = b"", struct.pack("<i16x7i60x12s20x", 16, *place, vax([0.25, 0.5, 0.125]))
    else:
        mark = b"AIMDATA_V030   \0"
        fields = struct.pack("<i8xi6q120x3q16x", 24, *place, 250000, 500000, 125000)
    sizes = (5 * struct.calcsize(integer), len(fields), len(log), len(data), 0)
    return mark + struct.pack(f"<5{integer}", *sizes) + fields + log + data


def amira(voxels, coding="", parameters=""):
    """After another field, with voxels of 0.25 × 0.5 × 2 µm and the first at (1, 2, 3)."""
    kind = {"uint8": "byte", "uint16": "ushort", "int16": "short", "float32": "float"}
    data = voxels.astype(voxels.dtype.newbyteorder(">")).tobytes()
    if coding == "HxZip":
        data = zlib.compress(data)
    elif coding == "HxByteRLE":
        rest = runs(np.frombuffer(data[3:], "u1"), 127)
        data = b"\x83" + data[:3] + b"".join(bytes([n, value]) for value, n in rest)
    z, y, x = voxels.shape
    header = (
        f"# Avizo BINARY 2.1\n\ndefine Lattice {x} {y} {z}\n\nParameters {{\n"
        f'    Units {{\n        Coordinates "µm"\n    }}\n    {parameters}\n'
        f"    BoundingBox 1 {1 + (x - 1) / 4} 2 {2 + (y - 1) / 2} 3 {3 + (z - 1) * 2},\n"
        '    CoordType "uniform"\n}\n\nLattice { byte Mask } @1\n'
        f"Lattice {{ {kind[voxels.dtype.name]} Data }} @2{f'({coding},{len(data)})' * bool(coding)}"
        "\n\n# Data section follows\n@1\n"
    )
    return header.encode() + b"@" * voxels.size + b"\n@2\n" + data + b"\n"


def bigdataviewer(loader, shape, affine="0.5 0 0 10 0 0 -2 20 0 0.5 0 30", setups=1, times=1):
    listed = "".join(
        f"<ViewSetup><id>{n}</id><size>{shape[2]} {shape[1]} {shape[0]}</size><voxelSize>"
        "<unit>micron</unit><size>0.5 0.5 2</size></voxelSize>"
        f"<attributes><channel>{n}</channel></attributes></ViewSetup>"
        for n in range(setups)
    )
    placed = "".join(
        f'<ViewRegistration timepoint="{time}" setup="{n}"><ViewTransform type="affine">'
        f"<affine>{affine}</affine></ViewTransform></ViewRegistration>"
        for time, n in np.ndindex(times, setups)
    )
    name = {"hdf5": "scan.h5", "n5": "scan.n5"}[loader]
    return (
        '<?xml version="1.0"?>\n<SpimData version="0.2"><BasePath type="relative">.</BasePath>'
        f'<SequenceDescription><ImageLoader format="bdv.{loader}"><{loader}>{name}</{loader}>'
        f'</ImageLoader><ViewSetups>{listed}</ViewSetups><Timepoints type="range"><first>0</first>'
        f"<last>{times - 1}</last></Timepoints></SequenceDescription>"
        f"<ViewRegistrations>{placed}</ViewRegistrations></SpimData>"
    )
