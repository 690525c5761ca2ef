"""Everything that needs napari or Qt.

``live`` turns a volume into lazy layer data, ``control`` keeps a viewer's layers in step with
the settings, and ``widgets`` draws the controls. Only ``widgets``, ``launch`` and ``mainloop``
use Qt.
"""
