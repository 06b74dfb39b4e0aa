"""The families by name, and the options that choose one."""

from typing import Annotated, Literal

from mlstats.errors import InputError, require_choice, require_count
from mlstats.model.families.binomial import Binomial
from mlstats.model.families.multinomial import Multinomial
from mlstats.model.families.negative_binomial import NegativeBinomial
from mlstats.model.families.ordinal import Ordinal
from mlstats.model.families.poisson import Poisson
from mlstats.model.family import Family, Gaussian
from mlstats.model.links import LINKS
from mlstats.options import Count

FamilyName = Literal["gaussian", "binomial", "poisson", "negative_binomial", "ordinal", "multinomial"]
LinkName = Literal["identity", "log", "logit", "probit", "cloglog"]
_MOST_POINTS = 100
Quadrature = Literal["auto"] | Annotated[int, Count(1, _MOST_POINTS)]

FAMILIES: dict[str, type[Family]] = {
    own.name: own for own in (Gaussian, Binomial, Poisson, NegativeBinomial, Ordinal, Multinomial)
}


def choose_family(name: str, link: str | None) -> Family:
    """A family with its link, by default its first."""
    require_choice("family", name, FAMILIES)
    family = FAMILIES[name]
    if link is not None and link not in family.links:
        hint = " Say which family you mean, such as family='binomial'." if family is Gaussian else ""
        raise InputError(f"The link of the {name} family is {' or '.join(family.links)}, not {link!r}.{hint}")
    return family(LINKS[link or family.links[0]])


def require_quadrature(quadrature: object) -> None:
    """Refuse anything but a `Quadrature`."""
    if quadrature != "auto":
        require_count("quadrature, unless it is 'auto',", quadrature, 1, _MOST_POINTS)
