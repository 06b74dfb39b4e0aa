"""Multilevel statistics for education data: data frames in, frozen results out.

The public interface is the names in `__all__`. The modules beneath are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "InputError": "errors",
    "Note": "notes",
    "Fit": "model.result",
    "Test": "model.result",
    "fit": "model.fitting",
    "likelihood_ratio_test": "model.comparison",
    "Profile": "model.profile",
    "profile": "model.profile",
}
for _area in ("resampling", "simulation", "survey", "meta", "bayes"):
    _public = import_module(f"mlstats.{_area}").PUBLIC
    _HOMES |= {name: f"{_area}.{module}" for name, module in _public.items()}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from mlstats.errors import InputError as InputError
    from mlstats.model.comparison import likelihood_ratio_test as likelihood_ratio_test
    from mlstats.model.fitting import fit as fit
    from mlstats.model.result import Fit as Fit
    from mlstats.model.result import Test as Test
    from mlstats.notes import Note as Note
    from mlstats.resampling.job import bootstrap as bootstrap
    from mlstats.resampling.result import Bootstrap as Bootstrap
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'mlstats' has no attribute '{name}'")
        return getattr(import_module(f"mlstats.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(_HOMES)
