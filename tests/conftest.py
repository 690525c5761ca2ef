from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,  # the first example compiles kernels
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share fixtures, and the viewer's a screen, so each set gets one process."""
    for item in items:
        group = "napari" if "napari" in item.path.parent.parts[-2:] else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of real scans beside the checkout. Tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip(f"no real scans in {folder}")
    return folder


@pytest.fixture(scope="session")
def piston_store(tmp_path_factory) -> Path:
    """A lossless store of the 64 × 96 × 96 phantom, in mm. Tests must not change it."""
    import haartv
    from haartv import phantom

    path = tmp_path_factory.mktemp("piston") / "scan.haartv"
    scan = phantom.piston((64, 96, 96))
    haartv.compress(scan, path, spacing=phantom.SPACING, unit=phantom.UNIT).close()
    return path
