"""Whole-powder-pattern modelling. The names in `__all__` are the public interface."""

from typing import TYPE_CHECKING

from wppm.core import declarations as _declarations
from wppm.core import views as _views
from wppm.core.version import __version__ as __version__

_declarations.DECLARERS += ["broadening", "instrument", "background", "config", "cmwp"]
_declarations.DECLARERS += ["campaign.series.description", "classic.quantities"]
_views.PROVIDERS.update(
    fit_figure="wppm.report.plot:plot_fit",
    brief_text="wppm.report.notebook:brief_text",
    fit_page="wppm.report.fit_page:fit_page",
    fit_text="wppm.report.notebook:fit_text",
    fit_html="wppm.report.notebook:fit_html",
    series_figure="wppm.report.series.figure:plot_series",
    peaks_figure="wppm.report.classic_plots:plot_peaks",
    classic_figure="wppm.report.classic_plots:plot_classic",
    mwp_figure="wppm.report.classic_plots:plot_mwp",
)

if TYPE_CHECKING:
    from wppm.archive.reader import Archive as Archive
    from wppm.archive.reader import open_archive as open_archive
    from wppm.archive.removal import remove_rows as remove_rows
    from wppm.autofit.auto import auto as auto
    from wppm.campaign.library import batch as batch
    from wppm.campaign.library import refit as refit
    from wppm.classic.deconvolution.analysis import analyse_lines as analyse_lines
    from wppm.classic.mwp.fit import fit_mwp as fit_mwp
    from wppm.classic.peaks.fit import fit_peaks as fit_peaks
    from wppm.config.description import Config as Config
    from wppm.config.load import load_config as load_config
    from wppm.core.errors import InputError as InputError
    from wppm.core.pattern import Pattern as Pattern
    from wppm.core.result import Estimate as Estimate
    from wppm.core.result import Result as Result
    from wppm.crystal.contrast import contrast as contrast
    from wppm.formats.reading import read_pattern as read_pattern
    from wppm.model.compiling import compile_kernels as compile_kernels
    from wppm.model.simulate import simulate as simulate
    from wppm.refine.calibrate import calibrate as calibrate
    from wppm.refine.fit import fit as fit
    from wppm.report.pdcif import write_pdcif as write_pdcif
    from wppm.report.series.export import export as export
else:
    # Imported on first use: NumPy, Numba and FFTW would make `wppm --help` slow. A type checker does not
    # see this branch, and so refuses a name that does not exist.
    _HOMES = {
        "Archive": "wppm.archive.reader",
        "Config": "wppm.config.description",
        "Estimate": "wppm.core.result",
        "InputError": "wppm.core.errors",
        "Pattern": "wppm.core.pattern",
        "Result": "wppm.core.result",
        "analyse_lines": "wppm.classic.deconvolution.analysis",
        "auto": "wppm.autofit.auto",
        "batch": "wppm.campaign.library",
        "calibrate": "wppm.refine.calibrate",
        "compile_kernels": "wppm.model.compiling",
        "contrast": "wppm.crystal.contrast",
        "export": "wppm.report.series.export",
        "fit": "wppm.refine.fit",
        "fit_mwp": "wppm.classic.mwp.fit",
        "fit_peaks": "wppm.classic.peaks.fit",
        "load_config": "wppm.config.load",
        "open_archive": "wppm.archive.reader",
        "read_pattern": "wppm.formats.reading",
        "refit": "wppm.campaign.library",
        "remove_rows": "wppm.archive.removal",
        "simulate": "wppm.model.simulate",
        "write_pdcif": "wppm.report.pdcif",
    }
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name not in _HOMES:
            raise AttributeError(f"module 'wppm' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
