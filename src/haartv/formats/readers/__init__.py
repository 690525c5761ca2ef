"""One module per format, each with ``read(path, options) -> Source``.

`catalogue` picks the module, with the help of `signatures`. The module parses a header, finds the
voxels with the parts in `access`, describes their place with `placement`, and hands both to
`source.FileSource`.
"""
