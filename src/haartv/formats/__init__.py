"""Other people's files. `open_source` reads them; `haartv.formats.writers` writes them."""

from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.arrays import ArraySource
from haartv.formats.readers.catalogue import RAW, open_source, recognise
from haartv.formats.readers.raw import options_in_name
from haartv.formats.readers.series import Series, series_of

__all__ = [
    "RAW",
    "ArraySource",
    "ReadOptions",
    "Series",
    "Source",
    "open_source",
    "options_in_name",
    "recognise",
    "series_of",
]
