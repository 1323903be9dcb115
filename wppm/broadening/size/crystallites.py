"""Crystallites of one shape, with a distribution of sizes."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from wppm.broadening.effect import Breadth, Components, Derived, Effect, Geometry
from wppm.broadening.size.body import Body, Stretched
from wppm.broadening.size.columns import Columns
from wppm.broadening.size.distributions import SIMPLE, Distribution, Mixture
from wppm.broadening.size.faceted import TRUNCATED, FromFaces, Truncated
from wppm.broadening.size.histogram import Histogram
from wppm.broadening.size.shapes import SHAPES, SPHERE
from wppm.core.arrays import Array, Number, Values
from wppm.core.declarations import declare_quantities, declare_warnings, unit_of
from wppm.core.findings import Finding
from wppm.core.section import Section
from wppm.crystal.lattice import Crystal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

declare_quantities("""
size.mean_area | nm | Mean by area | Mean size, with each crystallite weighted by its surface.
size.mean_volume | nm | Mean by volume | Mean size, with each crystallite weighted by its volume.
size.column_volume | nm | Column length by volume | Mean length of the coherent columns, by volume: the size
    to compare. | 10 | Crystallite size (column length)
size.column_area | nm | Column length by area | Mean length of the coherent columns, by area: the
    Warren–Averbach size. | 20
size.column_volume_axial | nm | Along the axis, by volume | Mean column length along the shape's axis, by
    volume.
size.column_area_axial | nm | Along the axis, by area | Mean column length along the shape's axis, by area.
size.column_volume_transverse | nm | Across the axis, by volume | Mean column length across the shape's axis,
    by volume.
size.column_area_transverse | nm | Across the axis, by area | Mean column length across the shape's axis, by
    area.
size.equivalent_diameter | nm | Equivalent diameter | Diameter of the sphere with the same volume, averaged
    by volume.
size.scherrer | nm | Scherrer size | 0.9 over the full width at half maximum of the size profile.
size.scherrer.N | nm | Scherrer size N | 0.9 over the full width at half maximum of this line's size profile.
""")
declare_warnings("""
wide-distribution | 50 | - | Most crystallites are too small to show in the pattern. | Quote column lengths,
    not the median.
""")

DISTRIBUTIONS: dict[str, Callable[[Section], Distribution]] = SIMPLE | {
    "mixture": Mixture,
    "histogram": Histogram,
}

_SPHERE_CUTS, _SPHERE_CUBICS = np.ones((1, 1)), SPHERE.reshape(1, 1, 1, 4)
_WIDEST = 10.0  # The mean size by volume over that by number: a lognormal's at sigma = 0.88.


class Size(Effect):
    """A(L) = ∫ a(L/D)·D³f(D) dD/M₃, where a is the shape's common volume along the diffraction vector.

    For spheres (`body` is None), a = 1 − 3x/2 + x³/2 for x = L/D ≤ 1; L and D in nm.
    """

    def __init__(self, section: Section, crystal: Crystal) -> None:
        self.name = section.name
        shape = section.choice("shape", ("sphere", *SHAPES, *TRUNCATED, "polyhedron"), "sphere")
        self.distribution = DISTRIBUTIONS[section.choice("distribution", DISTRIBUTIONS, "lognormal")](section)
        self.body = _read_body(shape, section, crystal)
        self.kernel = None if self.body else self.distribution.of_spheres
        self.kinked = self.distribution.discrete and not (shape in SHAPES and SHAPES[shape].smooth)
        self.histogram = self.distribution if isinstance(self.distribution, Histogram) else None
        if self.histogram:
            self.restrained, self.smoothing = self.histogram.restrained, self.histogram.smoothing
        for key in ("axis", "aspect_ratio", "rotation"):
            if self.body is None and key in section.table:
                raise section.error(key, 'a sphere has none. Remove it, or add shape = "ellipsoid".')

    def distinguish(self, members: Array) -> Array | None:
        return None if self.body is None else self.body.distinguish(members)

    def prepare(self, components: Components) -> Array:
        return components.hkl

    def arguments(self, values: Values, geometry: Geometry, prepared: Array) -> Sequence[Number]:
        if self.body is None:
            return self.distribution.arguments(values)
        return *self.distribution.arguments(values), *self.body.rates(values, prepared)

    def coefficients(self, arguments: Array, lengths: Array) -> Array:
        if self.body is None:
            return self.distribution.kernel(arguments, _SPHERE_CUTS, _SPHERE_CUBICS, lengths)
        cuts, cubics = self.body.pieces(arguments[self.distribution.count :])
        return self.distribution.kernel(arguments, cuts, cubics, lengths)

    def restraints(self, values: Values) -> Number:
        assert self.histogram
        return self.histogram.restraints(values)

    def starts(self, values: Values, measured: Breadth) -> dict[str, float]:
        diameter = 1.0 if self.body is None else self.body.equivalent_diameter(values)
        return self.distribution.starts(values, 4 / 3 / measured.breadth / diameter)

    def rivals(self, values: Values) -> list[dict[str, float]]:
        return [] if self.body is None else self.body.rivals(values)

    def derived(self, values: Values) -> Derived:
        sizes = _means(self.name, self.distribution, values)
        by_area, by_volume = sizes[f"{self.name}.mean_area"], sizes[f"{self.name}.mean_volume"]
        columns = {"": Columns(2 / 3, 3 / 4)}
        if self.body is not None:
            sizes[f"{self.name}.equivalent_diameter"] = by_volume * self.body.equivalent_diameter(values)
            columns = self.body.columns(values)
        for direction, (area, volume) in columns.items():
            sizes[f"{self.name}.column_area{direction}"] = area * by_area
            sizes[f"{self.name}.column_volume{direction}"] = volume * by_volume
        if isinstance(self.distribution, Mixture):
            for name, part in self.distribution.parts.items():
                sizes |= _means(name, part, values)
        if self.restrained:
            # By number, a trace of noise in the smallest bin outweighs all the rest, and no esd shows it.
            del sizes[f"{self.name}.mean"], sizes[f"{self.name}.sd"]
        if self.histogram:
            sizes |= {f"{self.name}.bin_centres.{n}": c for n, c in enumerate(self.histogram.centres, 1)}
        return {name: (size, unit_of(name)) for name, size in sizes.items()}

    def findings(self, values: Values, geometry: Geometry) -> list[Finding]:
        found = [] if self.body is None else self.body.findings(values)
        if self.histogram:
            return found + self.histogram.findings(values)
        whole = self.distribution
        parts = whole.parts if isinstance(whole, Mixture) else {self.name: whole}
        return found + [wide for name, part in parts.items() if (wide := _too_wide(name, part, values))]

    def draw(self, axes: "Axes", values: Values) -> None:
        measure = "Diameter" if self.body is None else self.body.measure
        axes.set(title=self.name, xlabel=f"{measure} (nm)")
        if self.histogram:
            # Diffraction sees volume: by number, the noise in the smallest bins would dwarf the rest.
            edges = self.histogram.edges
            axes.stairs(self.histogram.arguments(values), edges, fill=True, color="C1")
            axes.set(xscale="log", ylabel="Volume fraction")
            return
        size = np.linspace(0, self.distribution.largest(values), 1201)[1:]
        by_volume = self.distribution.volume_density(values, size)
        for curve, weighting in ((by_volume / size**3, "by number"), (by_volume, "by volume")):
            axes.plot(size, curve / curve.max(), label=weighting)
        axes.set(ylabel="Relative frequency", xlim=(0, None), ylim=(0, None))
        axes.legend(frameon=False)


def _read_body(shape: str, section: Section, crystal: Crystal) -> Body | None:
    if "truncation" in section.table and shape not in TRUNCATED:
        raise section.error(
            "truncation", 'needs shape = "truncated_cube" or "truncated_octahedron". Add one.'
        )
    if "faces" in section.table and shape != "polyhedron":
        raise section.error("faces", 'needs shape = "polyhedron". Add it.')
    if shape in SHAPES:
        return Stretched(SHAPES[shape], section, crystal)
    if shape in TRUNCATED:
        return Truncated(TRUNCATED[shape], section, crystal)
    return FromFaces(section, crystal) if shape == "polyhedron" else None


def _means(name: str, distribution: Distribution, values: Values) -> dict[str, Number]:
    mean, second, by_area, by_volume = (distribution.moment_ratio(values, n) for n in range(4))
    return {
        f"{name}.mean": mean,
        f"{name}.sd": np.sqrt(mean * (second - mean)),
        f"{name}.mean_area": by_area,
        f"{name}.mean_volume": by_volume,
    }


def _too_wide(name: str, distribution: Distribution, values: Values) -> Finding | None:
    by_number, by_volume = (float(distribution.moment_ratio(values, n)) for n in (0, 3))
    if by_volume <= _WIDEST * by_number:
        return None
    message = (
        f"In {name}, the mean size is {by_number:.2g} nm by number and {by_volume:.3g} nm by volume. Most "
        "crystallites of so wide a distribution add nothing to the pattern, so its median, mean and width "
        "are extrapolations. Quote the column lengths, and try another shape, a mixture, or strain."
    )
    return Finding("wide-distribution", name, message)
