"""These tests reach only the servers that they start on loopback."""

import os
import socket

import pytest
import reference

import haartv


@pytest.fixture(scope="module", autouse=True)
def _only_loopback():
    """Hide the user's proxies, keys and endpoints, and let Python look up no other host."""
    look_up = socket.getaddrinfo

    def guarded(host, *arguments, **keywords):
        assert host in ("127.0.0.1", "localhost"), f"a test tried to reach {host}"
        return look_up("127.0.0.1", *arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "TENSORSTORE_")) or name.lower().endswith("_proxy"):
                patch.delenv(name)
        patch.setenv("no_proxy", "*")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.setattr(socket, "getaddrinfo", guarded)
        yield


@pytest.fixture(scope="module")
def voxels():
    """Five shards, and long enough for an overview."""
    return reference.scan((70, 100, 1100))


@pytest.fixture(scope="module")
def store(voxels, tmp_path_factory):
    path = tmp_path_factory.mktemp("served") / "my scan.haartv"
    return haartv.compress(voxels, path, spacing=1, unit="mm")
