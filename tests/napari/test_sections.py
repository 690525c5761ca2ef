"""The three sections and their cursor."""

import numpy as np

import haartv
from haartv.settings import Settings


def test_sections_cross_at_the_cursor_and_follow_lambda(session, voxels, settle):
    session.sections.choose(planes=True, coefficients=True)
    settle()
    assert session.sections.survivors[1] == 1
    session.sections.move_cursor({0: 9, 1: 30, 2: 55})
    session.change(lam=3000, settings=Settings(sparsify=True))
    settle()
    expected = haartv.denoise(voxels, 3000, sparsify=True)
    planes = expected[9], expected[:, 30], expected[:, :, 55]
    for section, plane in zip(session.sections.sections, planes, strict=True):
        np.testing.assert_allclose(section.pixels, plane, atol=0.1)
    assert session.viewer.dims.current_step[0] == 9
    assert 0 < session.sections.survivors[1] < 0.6
    session.change_settings(method="smooth")
    settle()
    assert 0 < session.sections.survivors[1] < 0.6


def test_sections_are_linked_to_the_canvas(user, layer):
    user.click("inspect_fold", "sections", "coefficients")
    user.drag(user.canvas, user.on_canvas(layer, (18, 30, 55)))
    assert user.session.sections.cursor == (18, 30, 55)
    frame = user["section_xz"].frame
    spot = frame.left() + frame.width() * 20.5 / 91, frame.top() + frame.height() * 9.5 / 37
    user.drag(user["section_xz"], spot)
    assert user.session.sections.cursor == (9, 30, 20) and user.viewer.dims.current_step[0] == 9
    before = user["section_yz"].image
    user.type("lam_box", "5000")
    assert user["section_yz"].image != before
    user.viewer.window.remove_dock_widget(user["mosaic"].parent().parent())
    assert not user["sections"].isChecked()
