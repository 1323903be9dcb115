"""The model, slowly and plainly, in formulas that share no code with the engine."""

import itertools

import numpy as np
import tomlkit
from scipy import special, stats

import wppm
from harness import accuracy, config_of

_X, _W = np.polynomial.legendre.leggauss(200)
_UNIT, _UNIT_WEIGHT = (_X + 1) / 2, _W / 2


def spheres(lengths, size):
    """The common volume of a sphere and its ghost, integrated over the volume-weighted distribution."""
    if "median" in size:
        by_volume = stats.lognorm(size["sigma"], scale=size["median"] * np.exp(3 * size["sigma"] ** 2))
    else:
        by_volume = stats.gamma((size["mean"] / size["sd"]) ** 2 + 3, scale=size["sd"] ** 2 / size["mean"])
    low, high = np.log(np.maximum(lengths, by_volume.ppf(1e-16)))[:, None], np.log(by_volume.isf(1e-16))
    span = np.maximum(high - low, 0)
    diameter = np.exp(low + span * _UNIT)
    x = lengths[:, None] / diameter
    return ((1 - 1.5 * x + 0.5 * x**3) * by_volume.pdf(diameter) * diameter * span) @ _UNIT_WEIGHT


def wilkens(eta):
    """f* as Wilkens wrote it, with its integral by quadrature."""
    e = np.clip(eta, 1e-3, 1)
    angle = np.arcsin(e)[:, None] * _UNIT
    integral = np.arcsin(e) * ((angle / np.tan(angle)) @ _UNIT_WEIGHT)
    inner = (
        -np.log(2 * e) + 7 / 4 + 256 / (45 * np.pi * e) + e**2 / 6
        + 2 / np.pi * (1 - 1 / (4 * e**2)) * integral
        - (769 / (180 * e) + 41 * e / 90 + e**3 / 45) * np.sqrt(1 - e**2) / np.pi
        - (11 / (12 * e**2) + 7 / 2 + e**2 / 3) * np.arcsin(e) / np.pi
    )  # fmt: skip
    outer = 256 / (45 * np.pi * eta) - (11 / 24 + np.log(2 * eta) / 4) / eta**2
    return np.where(eta < 1e-3, 7 / 4 - np.log(2 * eta) + eta**2 / 6, np.where(eta < 1, inner, outer))


def dislocations(lengths, hkl, g, table):
    h, k, m = np.square(hkl)
    contrast = table["c_h00"] * (1 - table["q"] * (h * k + k * m + m * h) / (h + k + m) ** 2)
    f = wilkens(0.5 * np.exp(1.75) * lengths / table["re"])
    return np.exp(-np.pi / 2 * (table["burgers"] * g * lengths) ** 2 * contrast * table["rho"] * 1e-18 * f)


def faults(lengths, hkl, a, table):
    alpha, beta = table["deformation"], table["twin"]
    s = np.sqrt(3 - 12 * alpha - 6 * beta + 12 * alpha**2 - beta**2 + 24 * alpha * beta * (1 - alpha))
    signs = list(itertools.product((1, -1), repeat=3))
    total = 0
    for sign in signs:
        order = abs(np.dot(sign, hkl))
        turn, layers = (0, 1, -1)[order % 3], lengths * order / (a * np.linalg.norm(hkl))
        phase = turn * (np.arctan(s / (1 - beta)) - np.pi / 3)
        affected = (
            (1 - 1j * turn * beta / s) * (np.hypot(1 - beta, s) / 2) ** layers * np.exp(1j * phase * layers)
        )
        total = total + (affected if turn else 1)
    return total / len(signs)


def pseudo_voigt(lengths, theta, wavelength, table):
    fwhm = np.sqrt(table["u"] * np.tan(theta) ** 2 + table["v"] * np.tan(theta) + table["w"])
    eta = table["eta0"] + table["eta1"] * np.degrees(theta)
    h, k = (
        np.radians(fwhm / 2) * np.cos(theta) / wavelength,
        eta / (eta + (1 - eta) / np.sqrt(np.pi * np.log(2))),
    )
    return (1 - k) * np.exp(-((np.pi * h * lengths) ** 2) / np.log(2)) + k * np.exp(-2 * np.pi * h * lengths)


def profile(coefficients, s):
    """∫ C(L)·exp(2πiLs) dL: a Legendre series of C on each of many panels, integrated exactly."""
    edges = np.concatenate([[0], np.geomspace(1e-4, 1e8, 90)])
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    nodes, weights = np.polynomial.legendre.leggauss(10)
    orders = np.arange(len(nodes))
    sampled = coefficients((middle[:, None] + half[:, None] * nodes).ravel()).reshape(len(half), -1)
    series = (sampled * weights) @ np.polynomial.legendre.legvander(nodes, orders[-1]) * (2 * orders + 1)
    total = np.zeros(len(s), complex)
    for panel in np.flatnonzero(np.abs(sampled).max(axis=1) > 1e-18):
        bessel = special.spherical_jn(orders, 2 * np.pi * np.abs(s)[:, None] * half[panel])
        waves = bessel * (1j * np.sign(s + 1e-300)[:, None]) ** orders
        total += half[panel] * np.exp(2j * np.pi * s * middle[panel]) * (waves @ series[panel])
    return 2 * total.real


def pattern(config, x):
    """A config with cubic phases and listed reflections, as a dict, at the measured angles `x`."""
    instrument = config["instrument"]
    lines = instrument.get("lines") or [{"wavelength": instrument["wavelength"], "weight": 1.0}]
    theta = (
        np.radians(
            x - instrument.get("zero", 0) - instrument.get("displacement", 0) * np.cos(np.radians(x / 2))
        )
        / 2
    )

    def lp(angle):
        return (1 + instrument["polarization"] * np.cos(2 * angle) ** 2) / (
            np.sin(angle) ** 2 * np.cos(angle)
        )

    low, high = config["pattern"]["range"]
    y = np.polynomial.chebyshev.chebval(
        (2 * x - low - high) / (high - low), config["background"]["coefficients"]
    )
    for phase in config["phases"].values():
        for reflection in phase["reflections"]:
            hkl, a = reflection["hkl"], phase["a"] / 10
            g = np.linalg.norm(hkl) / a

            def coefficients(lengths, phase=phase, hkl=hkl, a=a, g=g):
                total = spheres(lengths, phase["size"])
                if "dislocations" in phase:
                    total = total * dislocations(lengths, hkl, g, phase["dislocations"])
                if "faults" in phase:
                    total = total * faults(lengths, hkl, a, phase["faults"])
                if "profile" in instrument:
                    first = lines[0]["wavelength"] / 10
                    total = total * pseudo_voigt(
                        lengths, np.arcsin(g * first / 2), first, instrument["profile"]
                    )
                return total

            wavelengths = np.array([[line["wavelength"] / 10] for line in lines])
            weights = np.array([line["weight"] for line in lines])
            s = 2 * np.sin(theta) / wavelengths - g
            shape = profile(coefficients, s.ravel()).reshape(s.shape) * np.cos(theta) / wavelengths
            shape *= lp(theta) / lp(np.arcsin(g * wavelengths / 2)) * np.pi / 180
            y = y + reflection["intensity"] * (weights / weights.sum()) @ shape
    return y


def random_model(seed):
    """Sizes 2–500 nm, σ to 1, ρ 1e13–1e17 m⁻², M 0.05–20; with and without faults and an instrument."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    diameter, sigma, rho = spread(2, 500), random.uniform(0.05, 1), spread(1e13, 1e17)
    phase = {
        "space_group": "Fm-3m",
        "a": random.uniform(3.5, 4.1),
        "reflections": [
            {"hkl": hkl, "intensity": spread(1e2, 1e4)} for hkl in ([1, 1, 1], [2, 0, 0], [3, 1, 1])
        ],
        "size": {"median": diameter, "sigma": sigma}
        if random.random() < 0.6
        else {"distribution": "gamma", "mean": diameter, "sd": diameter * sigma},
        "dislocations": {
            "rho": rho, "re": spread(0.05, 20) / (rho * 1e-18) ** 0.5,
            "burgers": 0.25, "c_h00": 0.3, "q": random.uniform(0, 2.7),
        },
    }  # fmt: skip
    if random.random() < 0.5:
        phase["faults"] = {"deformation": spread(1e-4, 0.05), "twin": spread(1e-4, 0.1)}
    if random.random() < 0.5:
        lines = [{"wavelength": 1.540598, "weight": 1.0}, {"wavelength": 1.544426, "weight": 0.5}]
        instrument = {"lines": lines, "polarization": 0.8, "zero": 0.02, "displacement": -0.04}
        points = {"range": [15.0, 135.0], "step": 0.01}
    else:
        instrument, points = {"wavelength": 0.4, "polarization": 0.0}, {"range": [1.0, 31.0], "step": 0.002}
    if random.random() < 0.7:
        width = spread(1e-5, 1e-2)
        instrument["profile"] = {
            "u": width,
            "v": 0.0,
            "w": width,
            "eta0": random.uniform(0, 0.6),
            "eta1": 0.004,
        }
    return {
        "pattern": points,
        "instrument": instrument,
        "background": {"coefficients": [0.0]},
        "phases": {"x": phase},
    }


def random_model_error(seed):
    """The engine's worst error as a multiple of the promised one, on the peaks and in the tails."""
    config = random_model(seed)
    simulated = wppm.simulate(config_of(tomlkit.dumps(config)))
    random, y = np.random.default_rng(seed), simulated.intensity
    chosen = np.r_[
        0,
        y.argmax(),
        len(y) - 1,
        random.choice(len(y), 60),
        random.choice(len(y), 90, p=abs(y) / abs(y).sum()),
    ]
    return accuracy(y[chosen], pattern(config, simulated.two_theta[chosen]))
