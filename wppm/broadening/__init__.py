"""One module for each source of broadening. A new one needs only its line here."""

from collections.abc import Callable

from wppm.broadening.antiphase import Antiphase
from wppm.broadening.asymmetry import AxialDivergence, FiniteHeights, Transparency
from wppm.broadening.dislocations import Dislocations
from wppm.broadening.effect import Effect
from wppm.broadening.faults import read_faults
from wppm.broadening.measured import Measured
from wppm.broadening.microstrain import Microstrain
from wppm.broadening.profile import PseudoVoigt
from wppm.broadening.size import Size
from wppm.config.section import Section
from wppm.crystal.lattice import Crystal

# The tables under [phases.NAME].
SPECIMEN_EFFECTS: dict[str, Callable[[Section, Crystal], Effect]] = {
    "size": Size,
    "dislocations": Dislocations,
    "microstrain": Microstrain,
    "faults": read_faults,
    "antiphase": Antiphase,
}

# The tables under [instrument].
INSTRUMENT_EFFECTS: dict[str, Callable[[Section], Effect]] = {
    "axial": AxialDivergence,
    "fcj": FiniteHeights,
    "transparency": Transparency,
    "profile": PseudoVoigt,
    "measured": Measured,
}
