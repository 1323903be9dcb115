"""The ions that an oxide or a halide would be made of, and their X-ray form factors."""

import threading
from collections.abc import Mapping
from functools import cache

import gemmi

_ANIONS = {"O": -2, "F": -1, "Cl": -1, "Br": -1, "I": -1}
_HIGHEST_CHARGE = 6
_SWITCH = threading.Lock()


@cache
def _tabulated(element: str) -> dict[int, list[float]]:
    """By charge, from International Tables C. gemmi shows them only while a global switch is off."""
    with _SWITCH:
        ignores = gemmi.IT92_get_ignore_charge()
        gemmi.IT92_set_ignore_charge(False)
        charges = [_ANIONS[element]] if element in _ANIONS else range(1, _HIGHEST_CHARGE + 1)
        found = {charge: gemmi.IT92_get_exact(gemmi.Element(element), charge) for charge in charges}
        gemmi.IT92_set_ignore_charge(ignores)
    return {charge: own.get_coefs() for charge, own in found.items() if own}


def ion_factors(amounts: Mapping[str, float]) -> dict[str, list[float]]:
    """The coefficients of each element that has an ion, for these amounts of atoms.

    A cation takes the tabulated charge nearest to the mean that would balance the anions. Which it is hardly
    matters: its ions differ only below the first lines.
    """
    negative = -sum(count * _ANIONS.get(element, 0) for element, count in amounts.items())
    cations = sum(count for element, count in amounts.items() if element not in _ANIONS)
    if not (negative and cations):
        return {}
    tables = {element: own for element in amounts if (own := _tabulated(element))}
    return {
        element: own[min(own, key=lambda charge: abs(charge - negative / cations))]
        for element, own in tables.items()
    }
