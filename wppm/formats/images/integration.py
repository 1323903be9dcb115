"""Detector images as patterns, over whole rings or in sectors of azimuth.

Each pixel goes whole into one bin, which stands at the mean angle of its pixels. Splitting pixels would
widen the peaks and correlate the noise of neighbouring points, and the fit would then understate its esds.
"""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wppm.core import limits
from wppm.core.arrays import Array
from wppm.core.errors import InputError
from wppm.core.findings import Finding
from wppm.core.metadata import Measure
from wppm.core.observations import Integration
from wppm.core.pattern import Pattern
from wppm.core.text import read_bytes
from wppm.formats.common.header import interpret
from wppm.formats.common.labels import in_angstrom
from wppm.formats.images.centring import find_centre, offsets
from wppm.formats.images.frames import Frame, measured, open_frames, quietly, read_geometry
from wppm.formats.images.orientation import is_mask_turned, judged, sharpness
from wppm.formats.patternfile import PatternFile

_BINS_PER_PIXEL = 2
_WEDGE = 15.0  # degrees
_ABOUT_THE_FILE = ("dim", "size", "edf", "header", "byteorder", "datatype", "image")


class _Layout(NamedTuple):
    """Of each pixel that is not masked: its place in the image, its bin, its 2θ and its efficiency."""

    place: Array
    bin: Array
    two_theta: Array
    efficiency: Array
    bins: int
    wavelength: float | None
    slot: Array
    """For `sharpness`."""
    warnings: list[Finding]
    azimuth: Array
    distance: float
    """Of the detector, in mm."""


class _Sums(NamedTuple):
    """By sector and bin."""

    pixels: Array
    two_theta: Array
    signal: Array
    efficiency: Array
    variance: Array


def open_image(path: Path, integration: Integration, dataset: str | None, source: str) -> PatternFile:
    """The sectors of the first frame are the first scans, then those of the second, and so on."""
    frames = open_frames(path, dataset)
    first = frames.read(0)
    inputs = tuple(read_bytes(file) for file in (integration.poni, integration.mask) if file)
    is_flipped, warnings = bool(integration.flip), list[Finding]()
    layout = _layout(integration, first.pixels.shape, inputs, is_flipped)
    if integration.flip is None:
        views = (_pixels(first, layout, is_turned) for is_turned in (False, True))
        plain, turned = (sharpness(pixels[good], layout.slot[good], layout.bins) for pixels, good in views)
        is_flipped, warnings = judged(plain, turned, source)
        layout = _layout(integration, first.pixels.shape, inputs, is_flipped)

    @lru_cache(maxsize=1)
    def integrated(index: int) -> tuple[_Sums, dict[str, object]]:
        frame = frames.read(index)
        if frame.pixels.shape != first.pixels.shape:
            raise InputError(f"{source}: frame {index + 1} differs in size from the first. Split the file.")
        pixels, good = _pixels(frame, layout, is_flipped)
        own, centre = (
            _recentred(pixels, good, layout) if integration.recentre and good.any() else (layout, {})
        )
        return _sums(pixels, good, own, integration.sectors), _metadata(frame.header) | centre

    def read(index: int) -> Pattern:
        frame, sector = divmod(index, integration.sectors)
        sums, metadata = integrated(frame)
        pattern = _pattern(_Sums(*(values[sector] for values in sums)), layout.wavelength, source)
        pattern.metadata = dict(metadata)
        pattern.warnings += [*frames.warnings, *warnings, *layout.warnings]
        if integration.polarization is not None:
            pattern.metadata["polarization_corrected"] = integration.polarization
        if integration.sectors > 1:
            azimuth = Measure(360 * sector / integration.sectors, "deg")
            pattern.metadata |= {"sector": sector + 1, "azimuth": azimuth}
        return pattern

    return PatternFile("image", frames.length * integration.sectors, read)


@lru_cache(maxsize=2)
def _layout(
    integration: Integration, shape: tuple[int, ...], inputs: tuple[bytes, ...], is_flipped: bool
) -> _Layout:
    """Kept for the next image of a series. `inputs`, the files' content, tells when it is stale."""
    geometry = read_geometry(integration.poni, shape)
    used = np.ones(shape, dtype=bool)
    warnings: list[Finding] = []
    if integration.mask:
        mask = open_frames(integration.mask).read(0).pixels
        if mask.shape != shape:
            raise InputError(
                f"{integration.mask}: the mask has {mask.shape[0]} × {mask.shape[1]} pixels, but the image "
                f"{shape[0]} × {shape[1]}. Give the mask of this detector."
            )
        orientation = int(getattr(geometry.detector, "orientation", 0) or 0)
        is_turned, warnings = is_mask_turned(integration, inputs[1], orientation, is_flipped)
        used &= (mask[::-1] if is_turned != is_flipped else mask) == 0
    with quietly(integration.poni, "geometry", "Calibrate the detector again."):
        if (gaps := geometry.detector.mask) is not None and gaps.shape == shape:
            used &= gaps == 0
        two_theta = geometry.center_array(shape, unit="2th_deg")
        azimuth = geometry.center_array(shape, unit="chi_deg")
        efficiency = geometry.solidAngleArray(shape)
        if integration.polarization is not None:
            efficiency = efficiency * geometry.polarization(shape, integration.polarization)
        pixel = np.degrees(min(geometry.detector.pixel1, geometry.detector.pixel2) / geometry.dist)
    place = np.flatnonzero(used & np.isfinite(two_theta) & (efficiency > 0))
    if not len(place):
        raise InputError(
            f"{integration.mask or integration.poni}: no pixel is left. A mask is 0 at the pixels to use."
        )
    two_theta, azimuth, efficiency = (values.ravel()[place] for values in (two_theta, azimuth, efficiency))
    span = float(np.ptp(two_theta)) or 1.0
    bins = integration.bins or int(np.clip(_BINS_PER_PIXEL * span / pixel, 10, limits.BINS))
    limits.check_limit(
        bins * integration.sectors, 5 * limits.POINTS, "points in all sectors", integration.poni
    )
    ring = np.minimum(((two_theta - two_theta.min()) * (bins / span)).astype(np.intp), bins - 1)
    sector = np.rint(azimuth * (integration.sectors / 360)).astype(np.intp) % integration.sectors
    wavelength = in_angstrom(geometry.wavelength and geometry.wavelength * 1e10)
    slot = ring + bins * (np.floor(azimuth / _WEDGE).astype(np.intp) % 2)
    known = place, sector * bins + ring, two_theta, efficiency.astype(float), bins, wavelength, slot, warnings
    return _Layout(*known, azimuth.astype(np.float32), 1e3 * geometry.dist)


def _recentred(pixels: Array, good: Array, layout: _Layout) -> tuple[_Layout, dict[str, Measure]]:
    """About this image's own centre, and how far that is from the geometry's."""
    values = pixels[good] / layout.efficiency[good]
    centre = find_centre(values, layout.two_theta[good], layout.azimuth[good], layout.bins)
    two_theta, bins = layout.two_theta - offsets(layout.two_theta, layout.azimuth, centre), layout.bins
    ring = (two_theta - layout.two_theta.min()) * (bins / (np.ptp(layout.two_theta) or 1.0))
    own = layout.bin // bins * bins + np.clip(ring.astype(np.intp), 0, bins - 1)
    moved = (Measure(layout.distance * np.radians(angle), "mm") for angle in centre.tolist())
    return layout._replace(bin=own, two_theta=two_theta), dict(
        zip(("centre_x", "centre_y"), moved, strict=True)
    )


def _pixels(frame: Frame, layout: _Layout, is_flipped: bool) -> tuple[Array, Array]:
    """Those that are not masked, and which of them were measured."""
    rows = slice(None, None, -1 if is_flipped else 1)
    pixels = frame.pixels[rows].ravel()[layout.place]
    if frame.dead is None:
        return pixels, measured(pixels)
    good = ~frame.dead[rows].ravel()[layout.place]
    good[good] = measured(pixels[good])
    return pixels, good


def _sums(pixels: Array, good: Array, layout: _Layout, sectors: int) -> _Sums:
    index, values, efficiency = layout.bin[good], pixels[good].astype(float), layout.efficiency[good]

    def total(weights: Array | None) -> Array:
        return np.bincount(index, weights, sectors * layout.bins).reshape(sectors, layout.bins)

    count, signal, weight = total(None), total(values), total(efficiency)
    expected = (signal / weight).ravel()[index] * efficiency
    spread = total((values - expected) ** 2)
    variance = _variance(values, count, signal, spread)
    return _Sums(count, total(layout.two_theta[good]) / count, signal, weight, variance)


def _variance(values: Array, count: Array, signal: Array, spread: Array) -> Array:
    """Of each bin's sum. Most bins hold background, where the pixels' scatter gives the detector's gain."""
    judged = (count > 10) & (signal > 0)
    gain = float(np.median((spread * count / (count - 1) / signal)[judged])) if judged.any() else 1.0
    are_counts = len(values) and values.min() >= 0 and (values == np.rint(values)).all()
    if not gain > 0 or (are_counts and 0.7 < gain < 2):
        return np.maximum(signal, 1.0)
    # Below the usual background, what is left is the noise of the readout.
    floor = np.quantile((signal / count)[judged], 0.1) if judged.any() else 1.0
    return gain * np.maximum(signal, floor * count)


def _pattern(sums: _Sums, wavelength: float | None, source: str) -> Pattern:
    seen = sums.pixels > 0
    if not seen.any():
        raise InputError(f"{source}: no pixel of the detector measured here. Choose another sector.")
    efficiency = sums.efficiency[seen]
    return Pattern(
        sums.two_theta[seen],
        sums.signal[seen] / efficiency,
        np.sqrt(sums.variance[seen]) / efficiency,
        wavelength=wavelength,
        source=source,
    )


def _metadata(header: dict[str, str]) -> dict[str, object]:
    """EDF keeps the conditions in its header. Other headers describe mostly the detector."""
    metadata = interpret(header.items())[1]
    if "HeaderID" in header or "EDF_DataBlockID" in header:
        return {name: value for name, value in metadata.items() if not name.startswith(_ABOUT_THE_FILE)}
    return {name: metadata[name] for name in ("temperature", "time", "counting_time") if name in metadata}
