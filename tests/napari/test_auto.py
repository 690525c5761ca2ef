"""Auto, the choice of method, and settings that last."""

import json

import numpy as np
import pytest

import haartv
from haartv.methods import BEST_METHOD
from haartv.napari import launch, wait
from haartv.settings import Settings
from haartv.text.settings_file import SavedSettings, read_settings, write_settings


def automatic(session, method, **regions):
    return pytest.approx(session.volume.suggest_lambda(method=method, **regions), rel=0.01)


def test_the_first_five_minutes(user, layer, voxels, tmp_path, answer):
    session = user.session
    user.type("lam_box", "900")
    assert session.recipe.settings == Settings("vector") and not user["noise_found"].isVisible()

    user.click("auto")
    assert user["method"].currentText() == BEST_METHOD.label
    assert user["lam"].value() == automatic(session, BEST_METHOD.name)
    assert user["noise_found"].text() == session.volume.suggest(method=BEST_METHOD.name).message
    assert user["lam"].isVisible() and user["sparsify"].isEnabled()

    user.click("sparsify")
    assert user["sparsify_note"].isVisible() and "ignores" in user["sparsify_note"].text()
    user.click("sparsify")
    user.choose("method", "Soft")
    assert user["lam"].value() == automatic(session, "soft")
    user.click("auto")
    assert session.recipe.settings.method == "soft"

    answer(tmp_path / "settings.json")
    user.click("tune_fold", "save_settings")
    assert json.loads((tmp_path / "settings.json").read_text())["lam"] == "auto"
    user.type("lam_box", "77")
    user.choose("method", "Vector")
    assert user["lam"].value() == 77

    user.viewer.add_image(voxels * np.float32(3), units="mm")
    user.click("load_settings")
    assert user.session is not session and user["lam"].value() == automatic(user.session, "soft")

    user.viewer.add_image(np.kron(np.eye(4), np.ones((16, 16))), units="mm")
    user.click("auto")
    assert user["lam"].value() == 0 and user["noise_found"].property("warning")


def test_auto_keeps_the_papers_method_for_sparsify(session, settle):
    session.change_settings(sparsify=True)
    session.tuning.suggest()
    settle()
    assert session.recipe.settings == Settings("vector", sparsify=True)
    assert session.recipe.lam == pytest.approx(
        session.volume.suggest_lambda(sparsify=True), rel=0.01
    )


def test_a_choice_made_while_auto_runs_is_kept(qapp, session, settle):
    session.tuning.suggest()
    session.change_settings(method="soft")
    settle()
    assert session.recipe.settings.method == "soft"
    assert session.recipe.lam == automatic(session, "soft")
    session.tuning.suggest()
    session.change(lam=5)
    settle()
    assert session.recipe.lam == 5 and session.tuning.saved.lam == 5


def test_a_region_and_a_noise_patch_survive_a_file(session, settle, tmp_path):
    session.change(roi=((3, 30), (11, 60), (5, 78)))
    session.tuning.suggest(((14, 22), (20, 51), (25, 61)))
    settle()
    recipe = session.recipe
    write_settings(tmp_path / "a.json", session.tuning.saved)
    session.tuning.restore(SavedSettings(), "")
    session.tuning.restore(read_settings(tmp_path / "a.json"), "a.json")
    settle()
    assert session.recipe == recipe


@pytest.mark.parametrize("choose_method", [False, True])
def test_the_command_can_start_with_auto(user, store, monkeypatch, choose_method):
    monkeypatch.setattr("napari.Viewer", lambda **_: user.viewer)
    wait(launch.open_viewer(store, None, SavedSettings("auto"), choose_method))
    method = BEST_METHOD.name if choose_method else "vector"
    assert user["method"].currentData() == method
    assert user["lam"].value() == pytest.approx(
        haartv.open(store).suggest_lambda(method=method), rel=0.01
    )
