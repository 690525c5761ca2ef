"""The sentences beneath the histogram."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from haartv.text import measures

if TYPE_CHECKING:
    from haartv.napari.control.histograms import Histograms

_SAMPLED_DIGITS = 2  # a sample does not vouch for more


class Readings(NamedTuple):
    # Each may take two lines. The dock scrolls to the panel before they are known.
    figures: str = "\n"
    basis: str = "\n"
    fraction: str = "\n"
    sampled: bool = False  # whether counting every voxel would tell more


def readings(histograms: Histograms, threshold: float | None) -> Readings:
    before, after, exact = histograms.before, histograms.after, histograms.exact
    if before is None or after is None or not before.values.size:
        return Readings()
    first, second = (exact.before, exact.after) if exact else (before, after)
    denoised = measures.mean_and_deviation(second.mean, second.std)
    figures = (
        f"Before: {measures.mean_and_deviation(first.mean, first.std)}\n"
        f"After: {'set λ above 0 to compare' if after is before else denoised}"
    )
    census, grid = before.census, before.subject.volume.grid
    region = "turned region" if census.turned else "region"
    if not histograms.up_to_date:
        basis = "Updating…"
    elif not census.is_sample:
        basis = f"From every voxel of the {region}."
    elif exact:
        basis = "Exact figures. The curves are from a sample."
    else:
        percent = measures.rounded(100 * census.share, _SAMPLED_DIGITS)
        basis = f"From a sample of {percent} % of the {region}."

    estimated = census.is_sample and not (exact and exact.threshold == threshold)
    if threshold is None:
        fraction = "All the voxels are equal, so there is no automatic threshold."
    elif estimated:
        share = after.fraction(threshold)
        size = measures.size_of_voxels(share * after.voxels, grid, _SAMPLED_DIGITS)
        fraction = f"Volume fraction: about {measures.percent(share)}, {size}"
    else:
        share, voxels = after.fraction(threshold), after.voxels
        if exact and exact.threshold == threshold and exact.after.fraction is not None:
            share, voxels = exact.after.fraction, exact.after.count
        size = measures.size_of_voxels(share * voxels, grid)
        fraction = f"Volume fraction: {measures.percent(share)}, {size}"
    return Readings(figures, basis, fraction, estimated)
