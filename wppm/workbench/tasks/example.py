"""The built-in example: deformed copper and a standard, simulated on one made-up diffractometer."""

from pathlib import Path
from typing import Any

import wppm
from wppm.core.confinement import admit
from wppm.core.output import write_columns
from wppm.workbench.folder import adopt, unused
from wppm.workbench.tasks.job import Job

_INSTRUMENT = {
    "radiation": "CuKa",
    "profile": {"u": 0.003, "v": 0.001, "w": 0.003, "eta0": 0.25, "eta1": 0.008},
}
_AREAS = {
    "111": 50000,
    "200": 23000,
    "220": 12000,
    "311": 13000,
    "222": 3800,
    "400": 2000,
    "331": 8400,
    "420": 9400,
}
_COPPER = {
    "pattern": {"range": [35.0, 150.0], "step": 0.03},
    "background": {"coefficients": [300.0, 20.0]},
    "phases": {
        "Cu": {
            "space_group": "Fm-3m",
            "a": 3.615,
            "reflections": [{"hkl": [*map(int, hkl)], "intensity": area} for hkl, area in _AREAS.items()],
            "size": {"median": 35.0, "sigma": 0.4},
            "dislocations": {"rho": 4e15, "re": 30.0, "burgers": 0.2556, "c_h00": 0.3, "q": 2.0},
        }
    },
}
_STANDARD = {
    "pattern": {"range": [20.0, 150.0], "step": 0.02},
    "background": {"coefficients": [200.0]},
    "phases": {"LaB6": {"space_group": "Pm-3m", "a": 4.15683}},
}


def example(job: Job) -> dict[str, Any]:
    """Write the two patterns, and return the first screen's entries for them."""
    job.progress("Simulating the example")
    names = []
    for name, tables in (("example-copper.xy", _COPPER), ("example-LaB6.xy", _STANDARD)):
        pattern = wppm.simulate(wppm.load_config({"instrument": _INSTRUMENT} | tables), noise=1)
        admit(scratch := unused(Path(f".{name}")))
        write_columns(scratch, {"two_theta": pattern.x.tolist(), "intensity": pattern.intensity.tolist()})
        names.append(adopt(scratch, Path(name)).name)
    return {
        "pattern": names[0],
        "choices": {"phases": ["Cu"], "standard": names[1], "standard_phase": "LaB6", "radiation": "CuKa"},
        "truth": "Simulated copper, with columns of 46.0 nm by volume and 4.0 × 10¹⁵ m⁻² of dislocations.",
    }
