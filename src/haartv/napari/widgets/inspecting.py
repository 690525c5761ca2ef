"""The Inspect panel: overlays, thick slabs and the view in 3D."""

from __future__ import annotations

from magicgui.widgets import Container, FloatSlider, Slider, Widget
from qtpy.QtWidgets import QSlider

from haartv.napari.control.companion import Companion
from haartv.napari.control.cutaway import FACING, Cutaway
from haartv.napari.control.noise_overlay import NoiseOverlay
from haartv.napari.control.presets import Preset
from haartv.napari.control.session import Session
from haartv.napari.control.thickness import Thickness
from haartv.napari.control.workbench import Workbench
from haartv.napari.widgets.forms import choice, form, push, show_value, tick
from haartv.napari.widgets.parts import Panel, column, label, named, row
from haartv.napari.widgets.planes import SectionsPanel

_BUDGETS = (16, 32, 64, 128, 256, 512)  # MB
_STEPS = 1000
_INDENT = 22
_BACK = "\nPress it again to go back to the slices."
_PRESET_TIPS = {
    Preset.GREY: "Show the grey values in 3D, as the layer's rendering controls say.",
    Preset.SURFACE: "Show the surface of the material in 3D.",
    Preset.PORES: "Show the closed pores in 3D, inside the dimmed part.",
    Preset.EDGES: "Show all edges in 3D, as if the part were made of glass.",
}


class InspectPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._parts = _OverlayPanel(bench), _SlabPanel(bench), _VolumePanel(bench)
        self._sections = SectionsPanel(bench)
        self.sections = self._sections.dock
        column(self, *self._parts, self._sections)

    def sync(self, session: Session) -> None:
        overlays, *spatial = self._parts
        overlays.sync(session)
        self._sections.sync(session)
        for part in spatial:
            part.setEnabled(session.volume.grid.spatial_ndim == 3)
            part.sync(session)


class _OverlayPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._gradient = tick(
            "Gradient", "gradient", "Lay the edges that survive λ over the region."
        )
        self._arrows = tick(
            "Arrows", "arrows", "Draw the strongest gradient of each patch of the region."
        )
        self._noise = tick(
            "Noise map", "noise_map", "Show how strong the scan's noise is, from place to place."
        )
        self._threshold = _slider(
            "Threshold", 0, 95, "gradient_threshold", "Hide the weaker gradients."
        )
        self._gamma = _slider(
            "Gamma", 20, 200, "gradient_gamma", "Move left to brighten the faint gradients."
        )
        self._options = _options(self._threshold, self._gamma)
        self._noise_found = label(name="noise_map_range", quiet=True)
        ticks = row(self._gradient.native, self._arrows.native, self._noise.native)
        column(self, ticks, self._options.native, self._noise_found)

        self.act(self._gradient.changed, lambda s: s.gradient.enable(self._gradient.value))
        self.act(self._arrows.changed, lambda s: _on_a_slice(s.arrows, self._arrows.value))
        self.act(
            self._noise.changed, lambda s: _on_a_slice(s.companion(NoiseOverlay), self._noise.value)
        )
        for slider in (self._threshold, self._gamma):
            self.act(slider.changed, self._adjust)

    def sync(self, session: Session) -> None:
        gradient, noise = session.gradient, session.companion(NoiseOverlay)
        show_value(self._gradient, gradient.enabled)
        show_value(self._arrows, session.arrows.enabled)
        show_value(self._noise, noise.enabled)
        show_value(self._threshold, round(100 * gradient.threshold))
        show_value(self._gamma, round(100 * gradient.gamma))
        self._options.native.setVisible(gradient.enabled)
        self._noise_found.setVisible(noise.enabled)
        self._noise_found.setText(noise.status if noise.enabled else "")

    def _adjust(self, session: Session) -> None:
        session.gradient.adjust(self._threshold.value / 100, self._gamma.value / 100)


class _SlabPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._slab = tick("Thick slab", "slab", "Project several slices into one picture.")
        self._mode = choice(
            "",
            [("Maximum", "max"), ("Minimum", "min"), ("Mean", "mean")],
            "slab_mode",
            "The maximum shows dense inclusions, and the minimum shows pores and cracks.",
        )
        self._slices = _slider(
            "Slices",
            1,
            _STEPS,
            "slab_slices",
            "How thick the slab is. At the right end it is the whole scan.",
            readout=True,
        )
        self._options = _options(self._slices)
        column(self, row(self._slab.native, self._mode.native), self._options.native)
        self.act(bench.view_changed, self.sync)
        self.act(
            self._slab.changed, lambda s: _on_a_slice(s.companion(Thickness), self._slab.value)
        )
        for control in (self._mode, self._slices):
            self.act(control.changed, self._choose)

    def sync(self, session: Session) -> None:
        slab = session.companion(Thickness)
        show_value(self._slab, slab.enabled)
        show_value(self._mode, slab.mode)
        with self._slices.changed.blocked():
            self._slices.max = slab.most_slices
        show_value(self._slices, min(slab.slices or slab.most_slices, slab.most_slices))
        for control in (self._mode, self._options):
            control.native.setVisible(slab.enabled)

    def _choose(self, session: Session) -> None:
        session.companion(Thickness).choose(self._mode.value, self._slices.value)


class _VolumePanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._presets = {
            preset: push(preset.value, f"preset_{preset.name.lower()}", tip + _BACK, checkable=True)
            for preset, tip in _PRESET_TIPS.items()
        }
        for preset, button in self._presets.items():
            self.act(button.changed, lambda s, preset=preset: s.detail.toggle(preset))  # type: ignore[misc]
        self._threshold = FloatSlider(label="Threshold")
        tip = "The grey value at which air ends and the material begins."
        named(self._threshold.native.findChild(QSlider), "preset_threshold", tip)
        self._open_pores = tick(
            "Open pores too",
            "open_pores",
            "Also show channels and cavities that reach the outside.",
        )
        self._threshold_form = _options(self._threshold, self._open_pores)

        self._cut = tick("Cut away", "cut", "Open the part with a plane, in 3D.")
        self._direction = choice(
            "",
            [*((f"Across {axis}", axis) for axis in "zyx"), ("Facing me", FACING)],
            "cut_direction",
            "How the plane lies.",
        )
        self._flip = push("Flip", "cut_flip", "Keep the other side of the plane.")
        self._position = _slider("Position", 0, _STEPS, "cut_position", "How much is cut away.")
        self._position_form = _options(self._position)

        self._region = tick(
            "Region in 3D", "detail", "Show the region alone, inside the dimmed overview."
        )
        self._refines = tick(
            "Refine on zoom", "detail_refines", "Load finer levels of what is in view."
        )
        self._budget = choice(
            "",
            [(f"{size} MB", size * 10**6) for size in _BUDGETS],
            "detail_budget",
            "How much graphics memory one picture in 3D may take.",
        )
        self._limits = row(self._refines.native, self._budget.native)
        self._status = label(name="detail_level", quiet=True)
        caption = label("3D")
        caption.setFixedWidth(_INDENT + 4)
        column(
            self,
            row(caption, *(button.native for button in self._presets.values())),
            self._threshold_form.native,
            row(self._cut.native, self._direction.native, self._flip.native),
            self._position_form.native,
            self._region.native,
            self._limits,
            self._status,
        )

        self.act(self._threshold.changed, lambda s: s.detail.set_threshold(self._threshold.value))
        self.act(
            self._open_pores.changed, lambda s: s.detail.show_open_pores(self._open_pores.value)
        )
        self.act(self._cut.changed, lambda s: s.companion(Cutaway).enable(self._cut.value))
        self.act(self._flip.changed, lambda s: s.companion(Cutaway).flip())
        self.act(
            self._direction.changed, lambda s: s.companion(Cutaway).turn(self._direction.value)
        )
        self.act(
            self._position.changed,
            lambda s: s.companion(Cutaway).move(self._position.value / _STEPS),
        )
        self.act(self._region.changed, lambda s: s.detail.enable(self._region.value))
        for control in (self._budget, self._refines):
            self.act(
                control.changed, lambda s: s.detail.limit(self._budget.value, self._refines.value)
            )
        self.act(bench.view_changed, self.sync)

    def sync(self, session: Session) -> None:
        detail, cut = session.detail, session.companion(Cutaway)
        in_3d = detail.in_3d
        for preset, button in self._presets.items():
            with button.changed.blocked():
                button.native.setChecked(in_3d and preset is detail.preset)
        has_threshold = in_3d and detail.preset.is_lit
        if has_threshold:
            low, high = session.volume.contrast_limits
            with self._threshold.changed.blocked():
                self._threshold.min, self._threshold.max = low, high
                self._threshold.value = min(max(detail.materials.threshold, low), high)
        show_value(self._open_pores, detail.shows_open_pores)
        self._open_pores.visible = detail.preset is Preset.PORES
        show_value(self._cut, cut.enabled)
        show_value(self._direction, cut.direction)
        show_value(self._position, round(cut.fraction * _STEPS))
        show_value(self._region, detail.enabled)
        show_value(self._refines, detail.refines)
        if detail.budget in self._budget.choices:
            show_value(self._budget, detail.budget)
        self._threshold_form.native.setVisible(has_threshold)
        for control in (self._direction, self._flip, self._position_form):
            control.native.setVisible(cut.enabled and in_3d)
        for widget in (self._limits, self._status):
            widget.setVisible(in_3d)
        self._status.setText(detail.status if in_3d else "")


def _on_a_slice(companion: Companion, on: bool) -> None:
    """Switch something that only a slice can show. In 3D its box would seem to do nothing."""
    if on:
        companion.session.detail.leave_3d()
    companion.enable(on)


def _slider(text: str, low: int, high: int, name: str, tip: str, readout: bool = False) -> Slider:
    made = Slider(label=text, value=low, min=low, max=high, readout=readout)
    named(made.native.findChild(QSlider), name, tip)
    return made


def _options(*controls: Widget) -> Container[Widget]:
    """A form that is indented under the control to which it belongs."""
    made = form(*controls)
    made.margins = (_INDENT, 0, 0, 2)
    return made
