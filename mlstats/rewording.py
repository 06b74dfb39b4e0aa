"""Notes as readers see them. A note keeps the formula's terms, and is shown with the names in the tables."""

import re
from collections.abc import Callable

from mlstats.naming import Names
from mlstats.notes import Note

# The notes that list terms. Others quote a formula or a column, which the user must find as it was typed.
_LISTING_TERMS = {
    "collinear",
    "few_imputations",
    "few_robust_df",
    "long_tails",
    "lost_terms",
    "never_observed",
    "no_standard_error",
    "non_proportional_odds",
    "not_identified",
    "not_mixed",
    "not_pooled",
    "prior_variance",
    "rests_on_shape",
    "separation",
    "single_cluster",
    "singular",
}
# A term stands where a name could, so neither a column called size in "sample size" nor a remedy to type.
_BEFORE = r"((?:\b(?:Dropped|and|by|determine|for|informs?|of|on)|[,;:]) )"
_AFTER = r"(?=[,.:;](?: |$)| (?:and|at|between|depend|have|is|lie)\b| \(|$)"
_COLUMN = r"[\w.]+(?:\((?:[^()]|\([^()]*\))*\))?(?:\[[^\[\]]*\])?"
_ANY_TERM = f"{_COLUMN}(?::{_COLUMN})*"  # such as one that was dropped


def _with_terms_named(message: str, names: Names, called: Callable[[str], str]) -> str:
    def renamed(found: re.Match[str]) -> str:
        before, term = found.groups()
        name = called(term) if term in names.terms or "[" in term else term
        return before + (term if name == term else f"“{name}”")

    known = sorted((term for term in names.terms if term and term in message), key=len, reverse=True)
    return re.sub(f"{_BEFORE}({'|'.join([*map(re.escape, known), _ANY_TERM])}){_AFTER}", renamed, message)


def _with_units_named(message: str, names: Names) -> str:
    """Write "between schools" for "between school units". A table of subgroups does not say its levels."""
    for level in {"study", *(term[:-1].rpartition(" | ")[2] for term in names.terms if " | " in term)}:
        message = message.replace(f"between {level} units", f"between {names.units(level)}")
    return message


def reworded(note: Note, names: Names, called: Callable[[str], str] | None = None) -> Note:
    """The note with its terms as they are `called`, by default as in a report, and its units in words."""
    message = note.message
    if note.code in _LISTING_TERMS:
        message = _with_terms_named(message, names, called or names.term)
    return Note(note.code, _with_units_named(message, names))
