"""Thin Qt widgets over `haartv.napari.control`."""
