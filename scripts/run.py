"""Set up whatever is missing, then run the demo or the tests.

    python3 scripts/run.py demo [flags of haartv demo]
    python3 scripts/run.py test [arguments of pytest]

Python packages go into .venv in the checkout. On Debian and Ubuntu, missing system packages are
installed with apt-get, through sudo if need be. This file needs only the standard library.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

QT_AND_GL = (
    "fonts-dejavu-core",
    "libdbus-1-3",
    "libegl1",
    "libfontconfig1",
    "libgl1",
    "libgl1-mesa-dri",
    "libglib2.0-0",
    "libgssapi-krb5-2",
    "libxcb-cursor0",
    "libxcb-icccm4",
    "libxcb-keysyms1",
    "libxcb-shape0",
    "libxkbcommon-x11-0",
)
VIRTUAL_SCREEN = ("xauth", "xvfb")
OTHER_READERS = ("default-jdk-headless", "imagej")


def run(*command, **options):
    return subprocess.run([str(word) for word in command], **options).returncode


def must(*command, **options):
    if run(*command, **options):
        sys.exit(f"Set-up stopped, because this failed: {' '.join(map(str, command))}")


def install_system(packages):
    if not shutil.which("apt-get"):
        return
    listing = subprocess.run(
        ["dpkg-query", "--show", "--showformat=${db:Status-Status} ${Package} ${Provides}\n"],
        capture_output=True,
        text=True,
    ).stdout.splitlines()
    installed = (line.replace(",", " ").split() for line in listing if line.startswith("installed"))
    missing = sorted(set(packages).difference(*installed))
    if missing:
        print("Installing system packages:", *missing, flush=True)
        apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        apt = apt if os.geteuid() == 0 else ["sudo", *apt]
        run(*apt, "update")  # one unreachable source need not stop the install
        must(*apt, "install", "--yes", "--no-install-recommends", *missing)


def install_python(extra):
    stamp = VENV / f"installed-{extra}"
    wanted = f"{ROOT}\n".encode() + (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"Installing napari-haartv[{extra}] into {VENV}", flush=True)
    pip = (PYTHON, "-m", "pip", "install", "--quiet")
    if not PYTHON.exists() or run(PYTHON, "-c", "import pip", stderr=subprocess.DEVNULL):
        if run(sys.executable, "-c", "import ensurepip", stderr=subprocess.DEVNULL):
            install_system(["python3-venv"])
        must(sys.executable, "-m", "venv", VENV)
    # uv is many times faster, but only pip knows about a mirror named in pip's configuration.
    project = ("--editable", f".[{extra}]")
    uv = (PYTHON, "-m", "uv", "pip", "install", "--quiet", "--python", PYTHON)
    if run(*pip, "uv") or run(*uv, *project, cwd=ROOT):
        must(*pip, *project, cwd=ROOT)
    stamp.write_bytes(wanted)


def demo(arguments):
    if os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        install_system(QT_AND_GL)
    install_python("all")
    return run(PYTHON, "-m", "haartv", "demo", *arguments)


def test(arguments):
    install_system(QT_AND_GL + VIRTUAL_SCREEN + OTHER_READERS)
    install_python("test")
    parallel = ("--numprocesses=auto", "--maxprocesses=4", "--dist=loadgroup")
    command = [PYTHON, "-m", "pytest", *parallel, *arguments]
    environment = {**os.environ, "PATH": f"{PYTHON.parent}{os.pathsep}{os.environ['PATH']}"}
    # The tests start many processes, and each would compile NumPy's and numba's sources anew.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    if sys.platform == "linux":
        # Even on a desktop, so that the tests' clicks and keys reach no other window.
        if not shutil.which("xvfb-run"):
            sys.exit(f"The viewer's tests need {', '.join(VIRTUAL_SCREEN)} and Mesa. Install them.")
        command = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1920x1200x24", *command]
        environment |= {"QT_QPA_PLATFORM": "xcb", "LIBGL_ALWAYS_SOFTWARE": "1"}
    return run(*command, cwd=ROOT, env=environment)


if __name__ == "__main__":
    task = {"demo": demo, "test": test}.get("".join(sys.argv[1:2]))
    if task is None:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-haartv needs Python 3.11 or newer. Run this script with such a Python.")
    try:
        sys.exit(task(sys.argv[2:]))
    except KeyboardInterrupt:
        sys.exit(130)
