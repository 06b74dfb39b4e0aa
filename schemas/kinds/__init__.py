"""The settings of each kind of analysis: the module `<kind>.py` defines `SETTINGS`."""

from importlib import import_module
from pkgutil import iter_modules

from schemas.settings import Analysis

KINDS = sorted(module.name for module in iter_modules(__path__))


def settings_of(kind: str) -> type[Analysis]:
    """The settings class of a kind; only the kinds in use are imported."""
    return import_module(f"{__name__}.{kind}").SETTINGS
