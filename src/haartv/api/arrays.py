"""The functions that work on an array in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from haartv.api.opening import wrap
from haartv.errors import checked_keywords
from haartv.geometry.roi import Roi
from haartv.haar import denoising, gradients
from haartv.runtime.jit import Array
from haartv.settings import Settings, Weights, chosen_settings


@checked_keywords("setting")
def denoise(
    image: ArrayLike,
    lam: float,
    *,
    method: str | None = None,
    sparsify: bool | None = None,
    weights: Weights | None = None,
    depth: int | None = None,
    settings: Settings | None = None,
) -> Array:
    """Remove noise from an image or a volume by shrinking its Haar wavelet coefficients.

    Parameters
    ----------
    image : array_like
        Grey values of any integer or float type. Every axis is taken as a spatial axis.
        NaN and infinite voxels are missing data: they come back as NaN, and do not spread.
        For time series, channels and scans larger than memory, use `wrap` and `Volume.read`.
    lam : float
        The strength λ, in grey values. 0 changes nothing. `suggest_lambda` finds a good value.
    method : str, optional
        ``"vector"`` (the default), ``"soft"``, ``"smooth"`` or ``"adaptive"``. `Settings`
        describes them.
    sparsify : bool, optional
        With ``"vector"``, remove all details of a cell whose gradient is shrunk to zero.
        It is off by default.
    weights : str or sequence of float, optional
        How strongly each level is shrunk: ``"paper"`` (the default), ``"rof"``, or one factor
        for each level, finest first.
    depth : int, optional
        The number of levels that are shrunk. The default is 5.
    settings : Settings, optional
        The same four as one object. A keyword that is given too overrules it.

    Returns
    -------
    numpy.ndarray
        A new array with the shape of ``image``, in the same grey values. Its type is float32,
        or float64 if ``image`` holds float64 or integers of more than 16 bits.

    Raises
    ------
    HaarTVError
        If the image is empty or holds no grey values, λ is negative, or a setting is not valid.

    Notes
    -----
    The default method is that of Sauer and Stock [1]. It approximates the image u that minimises
    ½‖image − u‖² + λ TV(u), where TV is the total variation. In each cell of 2×2×2 voxels, three
    Haar details form the gradient. The method shortens that vector, at every level, and needs no
    iteration. It is the fastest method; ``method="adaptive"`` gives the best picture.

    References
    ----------
    [1] T. Sauer and A. M. Stock, "Haar Wavelets, Gradients and Approximate Total Variation
    Regularization", 2022, https://arxiv.org/abs/2208.05389

    Examples
    --------
    >>> truth = haartv.phantom.piston((48, 64, 64), noise=0).astype("float32")
    >>> noisy = haartv.phantom.piston((48, 64, 64), noise=1000)
    >>> lam = haartv.suggest_lambda(noisy, method="adaptive")
    >>> clean = haartv.denoise(noisy, lam, method="adaptive")
    >>> clean.shape, clean.dtype.name
    ((48, 64, 64), 'float32')
    >>> bool((clean - truth).std() < 0.7 * (noisy - truth).std())
    True
    """
    chosen = chosen_settings(settings, method, sparsify, weights, depth)
    return denoising.denoise(image, lam, settings=chosen)


@checked_keywords("setting")
def suggest_lambda(
    image: Any,
    noise_roi: Roi = None,
    *,
    method: str | None = None,
    sparsify: bool | None = None,
    weights: Weights | None = None,
    depth: int | None = None,
    settings: Settings | None = None,
) -> float:
    """Find the λ that is expected to bring an image closest to its true values.

    Each method has a λ of its own, so give the same settings here and to `denoise`.
    `Volume.suggest` also tells how much noise was found, and how sure the estimate is.

    Parameters
    ----------
    image : array_like, path or Volume
        Anything that `wrap` takes. A large one is sampled.
    noise_roi : tuple of slice, optional
        A region of one uniform material, in which the noise is measured.
        By default the noise is measured in the object, wherever that lies.
    method, sparsify, weights, depth : optional
        How to denoise. `Settings` explains them and gives their defaults.
    settings : Settings, optional
        The same four as one object. A keyword that is given too overrules it.

    Returns
    -------
    float
        λ, in grey values. It is 0 if no noise was found.

    Raises
    ------
    HaarTVError
        If ``noise_roi`` is too small or constant, or a setting is not valid.

    Examples
    --------
    >>> haartv.suggest_lambda(haartv.phantom.piston((48, 64, 64)), method="smooth") > 0
    True
    >>> haartv.suggest_lambda(np.ones((32, 32)))
    0.0
    """
    chosen = chosen_settings(settings, method, sparsify, weights, depth)
    with wrap(image).uncached() as volume:
        return volume.suggest_lambda(noise_roi=noise_roi, settings=chosen.effective)


def gradient(
    image: ArrayLike,
    level: int = 1,
    spacing: float | Sequence[float] | None = None,
    normalise: str = "slope",
) -> Array:
    """Compute the gradient in each cell of one level, from the Haar details.

    Parameters
    ----------
    image : array_like
        Grey values. Every axis is taken as a spatial axis.
    level : int, default 1
        The cells are 2^level voxels wide. It must be 1 or more.
    spacing : float or sequence of float, optional
        The voxel size: one number, or one for each axis. With it, the result is in grey values
        per unit of length. Without it, the result is in grey values per voxel.
    normalise : {"slope", "edge"}, default "slope"
        ``"slope"`` gives a ramp its true slope at every level. ``"edge"`` multiplies that by
        2^level, so that a sharp step is equally strong at every level.

    Returns
    -------
    numpy.ndarray
        Floats of shape ``(image.ndim, *cells)``. Entry k is the derivative along axis k.

    Raises
    ------
    HaarTVError
        If the image is empty, or ``level``, ``spacing`` or ``normalise`` is not valid.

    Examples
    --------
    >>> y, x = np.mgrid[:4, :4]
    >>> haartv.gradient(3 * y + 2 * x)[:, 0, 0]
    array([3., 2.])
    """
    return gradients.gradient(image, level, spacing, normalise)


def total_variation(image: ArrayLike, depth: int = 5, *, level: int | None = None) -> float:
    """Estimate the total variation: the length of the gradient, summed over all voxels.

    Parameters
    ----------
    image : array_like
        Grey values. Every axis is taken as a spatial axis.
    depth : int, default 5
        The estimate is a weighted mean over this many levels, starting with the finest.
    level : int, optional
        Estimate from this level alone. Then ``depth`` is not used.

    Returns
    -------
    float
        The estimate, in grey values, with the voxel as the unit of length.

    Raises
    ------
    HaarTVError
        If the image is empty, or ``depth`` or ``level`` is less than 1.

    Examples
    --------
    A ramp with a slope of 2 on 64 pixels:

    >>> y, x = np.mgrid[:8, :8]
    >>> haartv.total_variation(2 * x, level=1)
    128.0
    """
    return gradients.total_variation(image, depth, level=level)
