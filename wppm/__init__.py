"""Whole-powder-pattern modelling. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use: NumPy, Numba and FFTW would make `wppm --help` slow.
_HOMES = {
    "Config": "wppm.config.description",
    "InputError": "wppm.errors",
    "Pattern": "wppm.pattern",
    "Result": "wppm.result",
    "analyse_lines": "wppm.classic.analysis",
    "calibrate": "wppm.refine.calibrate",
    "contrast": "wppm.crystal.contrast",
    "fit": "wppm.refine.fit",
    "fit_mwp": "wppm.classic.mwp",
    "fit_peaks": "wppm.classic.peaks",
    "load_config": "wppm.config.load",
    "open_archive": "wppm.campaign.archive",
    "read_pattern": "wppm.formats",
    "simulate": "wppm.model.simulate",
    "write_pdcif": "wppm.report.pdcif",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wppm' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
