"""Whether napari can open a window here."""

from __future__ import annotations

import os
import subprocess
import sys

_NO_QT, _NO_GL = 3, 4

# Qt aborts the process that finds no screen, so another process has to look.
_PROBE = f"""
import sys
try:
    from qtpy.QtGui import QGuiApplication, QOpenGLContext
except ImportError:
    sys.exit({_NO_QT})
application = QGuiApplication([])
sys.exit(0 if QOpenGLContext().create() else {_NO_GL})
"""


def why_no_window() -> str | None:
    """The reason, with the way out, or None if a window can open."""
    has_server = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    hidden = os.environ.get("QT_QPA_PLATFORM", "").startswith(("offscreen", "minimal"))
    if hidden or not (has_server or sys.platform in ("win32", "darwin")):
        return "there is no display (run this on a desktop, or through ssh -X)"
    status = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True).returncode
    if status == _NO_QT:
        return "Qt is not installed or does not load (in the checkout, run: pip install '.[gui]')"
    if status == _NO_GL:
        return "the display has no OpenGL (install a graphics driver, or Mesa)"
    if status:
        return "Qt cannot reach the display (check DISPLAY, and that libxcb-cursor0 is installed)"
    return None
