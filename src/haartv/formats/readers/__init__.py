"""One module a format, each with ``read(path, options) -> Source``.

`catalogue` picks the module. The module parses a header, finds the voxels with the parts in
`access`, and hands both to `source.FileSource`.
"""
