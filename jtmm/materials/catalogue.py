"""Materials by name, from an offline copy of refractiveindex.info."""

import equinox as eqx

from jtmm.materials.base import Material
from jtmm.materials.coverage import interval, length, within
from jtmm.materials.names import resolve, search, spelled_out
from jtmm.materials.pages import N_ALONE, Column, Gap, curve_of_page, read_page
from jtmm.numerics.checks import Numbers, require

# The database's wavelengths were rounded to float32, so a published end of a range may lie this far outside it.
_ROUNDING = 2e-7


class Catalogued(Material):
    """A page of refractiveindex.info. `name` is its full name, from which `material` gives it again."""

    name: str = eqx.field(static=True)

    @property
    def range(self) -> tuple[float, float]:
        """The shortest and the longest vacuum wavelength, in metres, at which the page gives the index."""
        return read_page(self.name).range

    @property
    def reference(self) -> str:
        """The source of the data, to cite."""
        return read_page(self.name).reference

    def _index(self, wavelength: Numbers) -> Numbers:
        page = read_page(self.name)
        wavelength = within(wavelength, page.range, _ROUNDING, self.name, self._remedy)
        for gap in page.gaps:
            wavelength = self._outside(gap, wavelength)
        # The rounding allowance can carry a k that ends at zero just below it, which would be gain.
        if page.k is None:
            k = 0.0
        else:
            k = page.k(wavelength)
        return self._n(wavelength) + 1j * (k * (k >= 0))

    def _n(self, wavelength: Numbers) -> Numbers:
        page = read_page(self.name)
        if isinstance(page.n, Column):
            return curve_of_page(self.name)(wavelength).real
        return page.n(wavelength)

    def _outside(self, gap: Gap, wavelength: Numbers) -> Numbers:
        def complaint(bad: float) -> str:
            where = f"{self.name}, {interval(gap.low, gap.high)}"
            return f"The wavelength {length(bad)} is in a gap of {where}: {gap.reason}. {self._remedy(bad)}"

        ok = (wavelength <= gap.low * (1 + _ROUNDING)) | (wavelength >= gap.high * (1 - _ROUNDING))
        return require(wavelength, ok, complaint)

    def _remedy(self, wavelength: float) -> str:
        shelf, book, _ = self.name.split("/")
        others = "jtmm.find_materials"
        if shelf != "specs":
            others += f"({book!r})"
        advice = f"Choose another page with {others}, or give your own data as a Tabulated."
        lossless = self.name.removesuffix(N_ALONE) + N_ALONE
        page = read_page(lossless)
        if page.range[0] <= wavelength <= page.range[1] and not any(a < wavelength < b for a, b, _ in page.gaps):
            return f"Only its k is unknown there: jtmm.material({lossless!r}) is its n with k = 0. {advice}"
        return advice

    def __repr__(self) -> str:
        return f"<material {spelled_out(self.name)!r}, {interval(*self.range)}>"


def material(name: str) -> Catalogued:
    """A material from refractiveindex.info, offline. Call it with vacuum wavelengths in metres for its index n + ik.

    `name` is a bare name with a default page ("Ag", "N-SF11", "quartz", "quartz-e"), book/page ("Ag/McPeak") or
    shelf/book/page. The bare name of a uniaxial crystal gives its ordinary index. The ending ":n" drops a page's k,
    for wavelengths where it gives n alone. The result has `.name`, `.range` and `.reference`.
    """
    if not isinstance(name, str):
        raise TypeError(f"A material's name must be text, such as 'Ag', not {name!r}. An index needs no look-up.")
    name = resolve(name)
    read_page(name)  # an unusable page is refused here, and not at its first use
    return Catalogued(name)


def find_materials(text: str) -> list[str]:
    """The names, for `material`, of the pages whose name or title holds every word of `text`, in any case.

    If `text` is the formula, the name or the abbreviation of a substance, as "BN", "boron nitride" and "hBN" are, its
    default page and its other pages come first.
    """
    if not isinstance(text, str):
        raise TypeError(f"find_materials searches for text, such as 'silver', not {text!r}.")
    return search(text)
