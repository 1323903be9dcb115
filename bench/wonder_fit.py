"""WONDER's fit of the FeMo pattern, without its display. Usage: wonder_fit.py PATTERN

It patches NumPy and SciPy, so it runs as a process of its own. The last line printed is the result as JSON.
"""

import json
import math
import sys
import time
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import scipy.integrate

WAVELENGTH = 0.0826  # WONDER has every length in nm, and ρ in nm⁻².
CELL = 0.2870
REFLECTIONS = "110 200 211 220 310 222 321 400 411 420 332 422 431 521 440 530"
CAGLIOTI = (1.819017e-3, -4.943284e-5, 2.938669e-4, 0.05495861, 7.776314e-4, -5.52735e-7)
C_H00, Q_EDGE, Q_SCREW, Q_START = 0.263, 1.3157, 2.6329, 2.0
MAX_ITERATIONS = 40


class Inert(ModuleType):
    """A module of the user interface, in which every name is a function that does nothing."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return Inert(name) if name == "congruence" else lambda *_: None


def wonder(module: str) -> Any:
    return import_module(f"orangecontrib.wonder.fit.{module}")


def parameter(name: str, value: float, low: float | None = None, high: float = 1e300) -> Any:
    module = wonder("parameters.fit_parameter")
    boundary = None if low is None else module.Boundary(low, high)
    return module.FitParameter(value, name, boundary)


def held(name: str, value: float) -> Any:
    return wonder("parameters.fit_parameter").FitParameter(value, name, fixed=True)


def measured_dataset(path: str) -> tuple[Any, float]:
    """The pattern, radiation, phase and reflections, and a start for the background."""
    data = "parameters.measured_data"
    pattern = wonder(f"{data}.diffraction_pattern").DiffractionPatternXye(path)
    for point in pattern.diffraction_pattern:
        point.apply_wavelength(held("wavelength", WAVELENGTH))
    _, counts, _, s = (np.array(column, dtype=float) for column in pattern.tuples())
    background = float(np.percentile(counts, 30))
    phase = wonder(f"{data}.phase").Phase.init_cube(parameter("phase_a", CELL, 0.2, 0.4), "bcc")
    profile = wonder(f"{data}.line_profile").LineProfile([phase])
    for name in REFLECTIONS.split():
        hkl = [int(digit) for digit in name]
        g = math.hypot(*hkl) / CELL
        near = abs(s - g) < 0.3
        area = np.trapezoid(abs(counts[near] - background), s[near])
        intensity = parameter(f"reflection_{name}", area, 0.0)
        profile.add_reflection(0, wonder(f"{data}.reflection").Reflection(*hkl, intensity))
    radiation = wonder("parameters.instrument.incident_radiation").IncidentRadiation
    dataset = wonder(f"{data}.measured_dataset").MeasuredDataset(
        [pattern], [radiation(held("wavelength", WAVELENGTH))], [phase], [profile]
    )
    return dataset, background


def starting_model(path: str) -> Any:
    dataset, background = measured_dataset(path)
    grid = wonder("parameters.initialization.fft_parameters").FFTInitParameters(s_max=36.0, n_step=8192)
    model = wonder("parameters.fit_global_parameters").FitGlobalParameters(
        wonder("parameters.initialization.fit_initialization").FitInitialization(grid), dataset
    )
    caglioti = wonder("parameters.instrument.caglioti").Caglioti
    model.set_instrumental_profile_parameters([caglioti(*map(held, "UVWabc", CAGLIOTI))])
    series = [(parameter if n <= 5 else held)(f"c{n}", 0.0 if n else background) for n in range(10)]
    chebyshev = wonder("parameters.instrument.background_parameters").ChebyshevBackground
    model.set_background_parameters([chebyshev(*series)])
    size = wonder("parameters.microstructure.size").SizeParameters(
        "sphere", "lognormal", parameter("mu", math.log(7.389), 0.0, 6.0), parameter("sigma", 0.4, 0.05, 1.0)
    )
    model.set_size_parameters([size])
    strain = wonder("parameters.microstructure.strain").KrivoglazWilkensModel(
        rho=parameter("rho", 0.01, 1e-5, 1.0),
        Re=parameter("Re", 5.0, 0.1, 1000.0),
        Ae=held("Ae", C_H00),
        Be=held("Be", -C_H00 * Q_EDGE),
        As=held("As", C_H00),
        Bs=held("Bs", -C_H00 * Q_SCREW),
        mix=parameter("mix", (Q_SCREW - Q_START) / (Q_SCREW - Q_EDGE), 0.0, 1.0),
        b=held("burgers", 0.2487),
    )
    model.set_strain_parameters([strain])
    model.set_n_max_iterations(MAX_ITERATIONS)
    model.regenerate_parameters()
    return model


def main() -> None:
    for name in ("oasys", "oasys.widgets", "PyQt5", "PyQt5.QtCore"):
        sys.modules[name] = Inert(name)
    np.trapz = np.trapezoid
    scipy.integrate.simps = scipy.integrate.simpson
    model = starting_model(sys.argv[1])
    fitter = wonder("fitters.fitter_minpack").FitterMinpack()
    fitter.set_feedback_manager(SimpleNamespace(feedback=lambda _: None))

    # WONDER compiles some functions on first use. One iteration beforehand keeps that out of its time.
    fitter.initialize(model)
    fitter.do_fit(model, 1, compute_pattern=False, compute_errors=False)

    begin = time.perf_counter()
    fitter.initialize(model)
    iterations = 0
    while not model.is_convergence_reached() and iterations < MAX_ITERATIONS:
        iterations += 1
        _, model, _ = fitter.do_fit(model, iterations, compute_pattern=False, compute_errors=False)
    seconds = time.perf_counter() - begin

    size, strain = model.get_size_parameters(0), model.get_strain_parameters(0)
    result = {
        "seconds": seconds,
        "iterations": iterations,
        "median": math.exp(size.mu.value),
        "sigma": size.sigma.value,
        "rho": strain.rho.value * 1e18,
        "re_pm2k": strain.Re.value,
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
