"""pyFFTW's compiled core, without the rest of its package.

`import pyfftw` also builds drop-in interfaces for SciPy and Dask, which takes longer than everything
else in `wppm fit` together.
"""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType

_CORE = "pyfftw.pyfftw"


def _load_core() -> ModuleType:
    package = None if _CORE in sys.modules else find_spec("pyfftw")
    spec = package and PathFinder.find_spec(_CORE, package.submodule_search_locations)
    if not spec or not spec.loader:
        return import_module("pyfftw")
    try:
        core = sys.modules[_CORE] = module_from_spec(spec)
        spec.loader.exec_module(core)
    except ImportError:  # Some builds need the package to find their libraries.
        sys.modules.pop(_CORE, None)
        return import_module("pyfftw")
    return core


_core = _load_core()
FFTW, empty_aligned = _core.FFTW, _core.empty_aligned
