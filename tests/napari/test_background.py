"""Background work: the last request wins, and the window never waits."""

import threading
import warnings
from dataclasses import replace

import numba.core.event
import numpy as np
import pytest

import haartv
from haartv.adaptive.region import Prepared
from haartv.errors import HaarTVError, HaarTVWarning
from haartv.methods import BEST_METHOD
from haartv.napari import internals, wait
from haartv.napari.background import Lane
from haartv.napari.live import painter
from haartv.napari.live.layer import layer_data


@pytest.fixture
def gate(monkeypatch):
    """Holds back every picture while it is clear, as a compiling kernel would."""
    event, render = threading.Event(), painter.render
    event.set()
    event.lambdas, event.waiting = [], False
    event.holds = None  # it may hold back only one method

    def gated(picture, look, *rest):
        assert threading.current_thread() is not threading.main_thread()
        if event.holds in (None, look.shrunk_box and look.recipe.settings.method):
            event.waiting = not event.is_set()
            assert event.wait(60)
        event.lambdas.append(look.recipe.lam)
        return render(picture, look, *rest)

    monkeypatch.setattr(painter, "render", gated)
    yield event
    event.set()


def test_only_the_newest_waiting_job_runs(qapp, settle):
    lane, go, results = Lane(), threading.Event(), []
    for number in range(5):
        lane.submit(lambda _, number=number: go.wait(60) and number, results.append)
    go.set()
    settle()
    assert results == [0, 4]


def test_a_finished_job_that_is_cancelled_delivers_nothing(qapp, settle):
    lane, results = Lane(), []
    assert lane.submit(lambda _: 1, results.append).wait(60)
    lane.cancel()
    settle()
    assert results == []


@pytest.mark.parametrize("error", [HaarTVError("no such luck"), KeyError("no such luck")])
def test_a_failure_becomes_a_notification(qapp, refusal, error):
    def fail(_):
        raise error

    Lane().submit(fail, lambda _: None)
    assert "no such luck" in refusal()


@pytest.mark.parametrize("method", ["Smooth", "Adaptive"])
def test_a_drag_lets_every_cheap_picture_finish(user, store, gate, monkeypatch, settle, method):
    monkeypatch.setattr(painter, "PATIENCE", 30)
    monkeypatch.setattr(painter, "REST", 30)
    user.open(store)
    user.dock()
    user["lam"].setValue(100)
    settle()
    user["method"].setCurrentText(method)
    for lam in range(200, 900, 100):
        user["lam"].setValue(lam)
    assert set(range(300, 900, 100)) <= set(gate.lambdas)


def test_the_window_goes_on_while_a_picture_is_late(user, store, voxels, gate, qapp, settle):
    layer = user.open(store)
    user.dock()
    user.screenshot()
    gate.clear()
    gate.lambdas.clear()
    for lam in range(100, 2001, 100):
        user["lam"].setValue(lam)
        qapp.processEvents()
    user.viewer.dims.set_current_step(0, 5)
    assert user.session.working and gate.lambdas == []
    gate.set()
    settle()
    assert gate.lambdas == [100, 2000]
    np.testing.assert_allclose(user.shown(layer), haartv.denoise(voxels, 2000)[5], atol=0.1)


def test_the_widget_says_when_a_kernel_is_compiling(user, store, qtbot):
    user.open(store)
    user.dock()
    go = threading.Event()

    def compile_slowly(_):
        with numba.core.event.trigger_event("numba:compile"):
            go.wait(60)

    Lane().submit(compile_slowly, lambda _: None)
    user["lam"].setValue(500)
    qtbot.waitUntil(lambda: "Compiling" in user["hint"].text())
    go.set()
    qtbot.waitUntil(lambda: "Hold B" in user["hint"].text(), timeout=120_000)


def test_a_large_store_computes_only_the_tile_that_shows(user, tmp_path, gate):
    image = np.random.default_rng(0).integers(0, 200, (3, 40, 1100), np.uint8)
    data, options, _ = layer_data(haartv.compress(image, tmp_path / "wide.haartv"))
    layer = user.viewer.add_image(data, **options)
    assert gate.lambdas == []
    layer.locked_data_level = 0
    np.testing.assert_array_equal(user.shown(layer), image[1])


def test_a_store_opens_before_its_first_picture_is_ready(user, store, voxels, gate):
    gate.clear()
    (layer,) = user.viewer.open(store, plugin="napari-haartv")
    assert gate.lambdas == []
    gate.set()
    np.testing.assert_allclose(
        user.shown(layer), voxels[user.viewer.dims.current_step[0]], atol=0.1
    )


def test_a_small_store_shows_block_means_until_its_first_picture(user, tmp_path, gate):
    means = np.arange(1, 13, dtype=np.uint8).reshape(1, 3, 4) * 10
    blocks = np.kron(means, np.ones((16, 16, 16), np.uint8))
    ripple = np.indices(blocks.shape).sum(axis=0) % 2 * 4 - 2
    haartv.compress((blocks + ripple).astype(np.uint8), tmp_path / "small.haartv")
    gate.clear()
    (layer,) = user.viewer.open(tmp_path / "small.haartv", plugin="napari-haartv")
    layer.locked_data_level = 0
    user.wait_until(lambda: np.array_equal(layer._slice.image.raw, blocks[0]))
    gate.set()
    np.testing.assert_array_equal(
        user.shown(layer), (blocks + ripple)[user.viewer.dims.current_step[0]]
    )


def test_a_scan_shows_its_original_until_the_first_denoised_picture(user, voxels, gate):
    image = voxels[18]
    data, options, _ = layer_data(haartv.wrap(image))
    look = data.scan.look
    data.scan.look = replace(look, recipe=replace(look.recipe, lam=2000.0))
    gate.holds = "vector"
    gate.clear()
    layer = user.viewer.add_image(data, **options)
    user.wait_until(lambda: gate.waiting and np.ptp(layer._slice.image.raw) > 0)
    shown = layer._slice.image.raw
    originals = [haartv.wrap(image).read(level=level) for level in (0, 1)]
    gate.set()
    assert any(set(shown.flat) == set(original.flat) for original in originals)  # maybe enlarged
    layer.locked_data_level = 0
    np.testing.assert_allclose(user.shown(layer), haartv.denoise(image, 2000), atol=0.1)


def test_a_stand_in_follows_a_drag_and_the_final_picture_is_the_export(
    user, layer, voxels, gate, tmp_path
):
    user.choose("method", BEST_METHOD.label)
    user.screenshot()
    gate.holds = BEST_METHOD.name
    gate.clear()
    for lam in (200, 400):
        user["lam"].setValue(lam)
        draft = haartv.denoise(voxels, lam, method=BEST_METHOD.stand_in)[18]
        user.wait_until(lambda draft=draft: np.allclose(layer._slice.image.raw, draft, atol=0.1))
        assert "quick preview" in user["hint"].text()
    with pytest.raises(TimeoutError):
        wait(user.viewer, timeout=0.05)
    gate.set()
    wait(user.viewer)
    assert "preview" not in user["hint"].text()
    path = user.session.volume.export(
        tmp_path / "a.npy", dtype="float32", lam=400, method=BEST_METHOD.name
    )
    np.testing.assert_allclose(layer._slice.image.raw, np.load(path)[18], atol=0.1)


@pytest.mark.parametrize("moves_on", [True, False])
def test_a_slow_picture_stops_for_a_new_lambda_but_not_for_the_b_key(
    user, layer, voxels, gate, monkeypatch, moves_on
):
    expected = haartv.denoise(voxels, 400 if moves_on else 200, method=BEST_METHOD.name)[18]
    finished, apply = [], Prepared.apply

    def noted(prepared, lam):
        result = apply(prepared, lam)
        finished.append(lam)
        return result

    monkeypatch.setattr(Prepared, "apply", noted)
    user.choose("method", BEST_METHOD.label)
    user.screenshot()
    gate.holds = BEST_METHOD.name
    gate.clear()
    user["lam"].setValue(200)
    user.wait_until(lambda: gate.waiting)
    if moves_on:
        user["lam"].setValue(400)
    user.session.show_original(not moves_on)
    gate.set()
    wait(user.viewer)
    assert finished == [400 if moves_on else 200]
    user.session.show_original(False)
    np.testing.assert_allclose(user.shown(layer), expected, atol=0.1)
    assert len(finished) == 1


def test_comparing_computes_a_slow_picture_only_once(user, layer, voxels, monkeypatch):
    expected, session = haartv.denoise(voxels, 900, method=BEST_METHOD.name)[18], user.session
    methods, read = [], haartv.Volume.read

    def counted(volume, *arguments, **keywords):
        methods.append(keywords.get("method"))
        return read(volume, *arguments, **keywords)

    monkeypatch.setattr(haartv.Volume, "read", counted)
    user.choose("method", BEST_METHOD.label)
    user.type("lam_box", "900")
    for original in (True, False):
        session.show_original(original)
        np.testing.assert_allclose(
            user.shown(layer), voxels[18] if original else expected, atol=0.1
        )
    session.removed.enable()
    np.testing.assert_allclose(user.shown(session.removed.layer), voxels[18] - expected, atol=0.1)
    session.split.enable()
    session.split.move(0.25)
    _, at = session.scan.look.split
    np.testing.assert_array_equal(user.shown(layer)[:, :at], voxels[18, :, :at])
    np.testing.assert_allclose(user.shown(layer)[:, at:], expected[:, at:], atol=0.1)
    assert methods.count(BEST_METHOD.name) == 1


def test_the_original_does_not_wait_for_a_slow_picture(user, layer, voxels, gate):
    user.choose("method", BEST_METHOD.label)
    gate.holds = BEST_METHOD.name
    gate.clear()
    user["lam"].setValue(900)
    user.wait_until(lambda: "quick preview" in user["hint"].text() and gate.waiting)
    user.session.show_original(True)
    user.wait_until(lambda: np.array_equal(layer._slice.image.raw, voxels[18]))
    gate.set()


def test_wait_gives_a_movie_its_final_pictures(user, store, voxels, monkeypatch):
    monkeypatch.setattr(painter, "PATIENCE", 0)
    (layer,) = user.viewer.open(store, plugin="napari-haartv")
    for z in (3, 20):
        user.viewer.dims.set_current_step(0, z)
        wait(user.viewer)
        np.testing.assert_array_equal(layer._slice.image.raw, voxels[z])
    user.viewer.scene.camera.zoom /= 40
    wait(user.viewer)
    assert layer._slice.image.raw.shape == (38, 46)


def test_a_failed_tile_is_asked_for_again(user, layer, voxels, monkeypatch, refusal):
    def offline(*_):
        raise HaarTVError("The server is away.")

    user.screenshot()
    with monkeypatch.context() as patch:
        patch.setattr(painter, "render", offline)
        user.viewer.dims.set_current_step(0, 5)
        assert "away" in refusal() and "try again" in user["hint"].text()
        with pytest.raises(HaarTVError, match="away"):
            wait(user.viewer)
    user.viewer.scene.camera.zoom *= 0.99
    np.testing.assert_array_equal(user.shown(layer), voxels[5])


def test_a_workers_warning_becomes_one_notification_without_its_token(qapp, settle, messages):
    def work(_):
        for _ in range(3):
            warnings.warn("https://ann:SECRET@host/a?token=SECRET is slow", HaarTVWarning, 1)

    Lane().submit(work, lambda _: None)
    settle()
    (note,) = messages
    assert note.severity == "warning" and "slow" in note.message and "SECRET" not in note.message


def test_a_renamed_part_of_napari_is_noticed(monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        internals.warn_of_renamed_parts()
    state = "napari.layers._scalar_field.scalar_field.ScalarFieldSlicingState"
    monkeypatch.delattr(f"{state}._set_view_slice")
    with pytest.warns(HaarTVWarning, match="wait for every slice"):
        internals.warn_of_renamed_parts()
