"""Readers' names for columns, terms and levels. Results and stored tables keep the names of the formula."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from mlstats.formula.factors import FACTOR_CALLS

# Nouns for units, each with its depth: of `school:class`, the deeper says what the units are.
_NOUNS = {
    noun: depth
    for depth, nouns in enumerate(
        [
            "country nation",
            "region state province county",
            "district authority",
            "school college university site centre neighbourhood",
            "study trial",
            "cohort department course sample comparison cluster group",
            "class classroom teacher tutor lecturer rater family household",
            "pupil student child learner subject person participant patient respondent candidate",
            "effect outcome item occasion wave year",
        ]
    )
    for noun in nouns.split()
}
_SHORT = {"sch": "school", "cntsch": "school", "cnt": "country", "cntry": "country", "stud": "student"}
_PLURALS = {"child": "children", "class": "classes", "person": "persons"}
_ID_WORDS = {"id", "ids", "identifier", "no", "number", "code"}

_TRANSFORMS = {
    "scale": "{} (standardised)",
    "normal_scores": "{} (normal scores)",
    "log": "log({})",
    "sqrt": "√({})",
    "I": "{}",
    "number": "{}",
    "as.numeric": "{}",
}
CURVES = {"poly": "polynomial", "spline": "spline", "ns": "spline", "bs": "spline"}
_POWERS = {"1": "linear", "2": "quadratic", "3": "cubic"}
_SPREADS = {"var": "variance", "sd": "SD", "cov": "covariance", "cor": "correlation"}


def capitalised(text: str) -> str:
    """The text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def in_words(items: Sequence[str]) -> str:
    """A list as a sentence has it: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _split(text: str, separator: str) -> list[str] | None:
    """Split outside brackets, which may be mixed as in the band (10,20]; None if they do not pair."""
    parts = []
    depth = 0
    start = 0
    for position, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if depth < 0:
            return None
        if depth == 0 and text.startswith(separator, position):
            parts.append(text[start:position])
            start = position + len(separator)
    return None if depth else [*parts, text[start:]]


def _call(text: str) -> tuple[str, list[str]] | None:
    """The function and arguments of text such as centre(size, 15)."""
    found = re.fullmatch(r"([\w.]+)\((.+)\)", text, re.DOTALL)
    arguments = _split(found[2], ", ") if found else None
    return (found[1], arguments) if found and arguments else None


def stem_and_suffix(column: str) -> tuple[str, str | None]:
    """`sex` and `M` from sex[M]; a model's column without a suffix has None."""
    for position in (at for at, character in enumerate(column) if character == "[" and at):
        if column.endswith("]") and _split(column[:position], ":") == [column[:position]]:
            suffix = column[position + 1 : -1]
            return (column, None) if "]:" in suffix else (column[:position], suffix)
    return column, None


def _noun(name: str) -> str | None:
    """What a column of ids counts, if its name says: IDSCHOOL counts a "school" each."""
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower().replace("_", " ").split()
    words = [word for word in words if word not in _ID_WORDS]
    if not 1 <= len(words) <= 2 or not all(word.isalpha() for word in words):
        return None
    last = re.sub("^id|id$", "", words[-1])
    last = _SHORT.get(last, last)
    return " ".join([*words[:-1], last]) if last in _NOUNS else None


def _plural(noun: str) -> str:
    first, space, last = noun.rpartition(" ")
    return first + space + (_PLURALS.get(last) or re.sub("y$", "ie", last) + "s")


@dataclass(frozen=True)
class Names:
    """What to call things in one model."""

    labels: Mapping[str, str] = field(default_factory=dict)  # of columns
    terms: Sequence[str] = ()  # all the model's
    chosen: Collection[str] = ()  # names that the user gave, such as those of contrasts

    def column(self, name: str) -> str:
        """A column's label. If another column has the same, its name follows."""
        label = self.labels.get(name, name)
        return f"{label} ({name})" if name in self.labels and self._uses[label] > 1 else label

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(self.labels.values())

    # Levels

    def _noun_of(self, level: str) -> str | None:
        if (call := _call(level)) and call[0] == "mm":
            stems = {re.sub(r"[\W_]*\d+$", "", place) for place in call[1]}
            return _noun(stems.pop()) if len(stems) == 1 else None
        nouns = [_noun(self.labels.get(column, column)) for column in level.split(":")]
        known = {_NOUNS[noun.split()[-1]]: noun for noun in nouns if noun}
        return known[max(known)] if len(known) == len(nouns) else None

    def _grouping(self, level: str) -> str:
        return " and ".join(self.labels.get(column, column) for column in level.split(":"))

    def unit(self, level: str) -> str:
        """One unit of a level: "school", or "group by second" if the name does not say what it is."""
        return "row" if level == "Residual" else self._noun_of(level) or f"group by {self._grouping(level)}"

    def units(self, level: str) -> str:
        """A level's units: "schools", or "groups by second"."""
        noun = "row" if level == "Residual" else self._noun_of(level)
        return _plural(noun) if noun else f"groups by {self._grouping(level)}"

    def counts(self, n_units: Mapping[str, int]) -> list[str]:
        """Such as "75 schools" and "225 classes"."""
        return [
            f"{count:,} {self.unit(level) if count == 1 else self.units(level)}"
            for level, count in n_units.items()
        ]

    # Fixed terms

    def variable(self, text: str) -> str:
        """A column, or a function of one, as a formula writes it."""
        if text in self.labels:
            return self.column(text)
        if power := re.fullmatch(r"([\w.]+)\^([23])", text):
            return f"{self.column(power[1])} {'squared' if power[2] == '2' else 'cubed'}"
        if not (call := _call(text)):
            return text
        function, (first, *rest) = call
        subject = self.variable(first)
        if function in ("centre", "center") and len(rest) <= 1:
            about = rest[0] if rest else "its mean"
            if about.startswith("by="):
                about = f"its {self.unit(about[3:])} mean"
            return f"{subject} (centred on {about})"
        if function == "group_mean" and len(rest) == 1:
            return f"{subject} ({self.unit(rest[0].removeprefix('by='))} mean)"
        if function in (*FACTOR_CALLS, "cut", "dummy"):  # its categories speak for themselves
            return subject
        if function in CURVES:
            return f"{subject} ({CURVES[function]})"
        if function == "quantile_groups":
            return f"{subject} (quantile group)"
        if function in _TRANSFORMS and not rest:
            return _TRANSFORMS[function].format(subject)
        return text

    def _part(self, text: str) -> str:
        """One of the columns that an interaction multiplies."""
        stem, suffix = stem_and_suffix(text)
        if suffix is None:
            return self.variable(text)
        function, (first, *_) = _call(stem) or ("", [stem])
        subject = self.variable(first)
        if function == "quantile_groups":
            return f"{subject}: quantile group {suffix}"
        if function == "spline" and suffix.startswith(">"):
            return f"{subject} (spline, above {suffix[1:]})"
        if function in CURVES:
            part = f"term {suffix}" if function in ("ns", "bs") else _POWERS.get(suffix, f"degree {suffix}")
            return f"{subject} ({CURVES[function]}, {part})"
        return f"{self.variable(stem)}: {suffix}"

    @cached_property
    def _equations(self) -> list[str]:
        """The responses, categories or thresholds that have coefficients of their own, the longest first."""
        found = [term.removesuffix(":Intercept") for term in self.terms if term.endswith(":Intercept")]
        return sorted([*found, *filter(is_threshold, self.terms)], key=len, reverse=True)

    def _in_equation(self, term: str) -> tuple[str, str]:
        """The term without its equation, and the words that say which that is."""
        for equation in self._equations:
            if term.startswith(f"{equation}:"):
                where = (
                    f"at threshold {equation}" if is_threshold(equation) else f"for {self.variable(equation)}"
                )
                return term[len(equation) + 1 :], f", {where}"
        return term, ""

    def _parts(self, term: str) -> list[str]:
        return [term] if term in self.labels else _split(term, ":") or [term]

    def _coefficient(self, term: str) -> str:
        term, where = self._in_equation(term)
        return " × ".join(map(self._part, self._parts(term))) + where

    def variables(self, term: str) -> list[str]:
        """The variables that a coefficient multiplies: "Sex" and "Age" for sex[M]:age."""
        return [self.variable(stem_and_suffix(part)[0]) for part in self._parts(self._in_equation(term)[0])]

    # The random part

    def effect(self, name: str) -> str:
        """A random effect: "intercept", or "slope of Class size"."""
        plain, where = self._in_equation(name)
        return f"intercept{where}" if plain == "Intercept" else f"slope of {self._coefficient(name)}"

    def _spread(self, quantity: str, inside: str) -> str | None:
        effects, bar, level = inside.rpartition(" | ")
        if "Residual" in (effects, inside):
            return f"Residual {quantity}" + (f", where {self._part(level)}" if bar else "")
        if not bar:
            return None
        names = _split(effects, ", ") or [effects]
        if level.partition(", ")[0] == "Error":
            where = f", where {self._part(level.partition(', ')[2])}" * (", " in level)
            return f"Error {quantity} of {' and '.join(map(self.variable, names))}{where}"
        if level == "Residual":
            return f"Residual {quantity} of {' and '.join(map(self.variable, names))}"
        between = f"{capitalised(quantity)} between {self.units(level)}"
        variances = [term for term in self.terms if term.startswith("var(") and term.endswith(f" | {level})")]
        if names == ["Intercept"] and len(variances) <= 1:
            return between
        return f"{between}: {' and '.join(map(self.effect, names))}"

    def _random(self, term: str) -> str | None:
        plain, where = self._in_equation(term)
        found = re.fullmatch(r"(\w+)\((.+)\)", plain, re.DOTALL)
        function, inside = found.groups() if found else ("", "")
        if function in _SPREADS:
            return self._spread(_SPREADS[function], inside)
        if function == "icc":
            response, _, level = inside.rpartition(" | ")
            return f"Share between {self.units(level)} (ICC)" + f", for {self.variable(response)}" * bool(
                response
            )
        if function == "I²":
            return f"I² between {self.units(inside)}"
        if function == "median":
            return f"Median ratio between {self.units(inside)}{where}"
        if function == "log_variance" and " | Error, " in inside:
            column, _, name = inside.partition(" | Error, ")
            return f"Log of the error variance of {self.variable(name)}: {self._coefficient(column)}"
        if function == "log_variance":
            return f"Log of the residual variance: {self._coefficient(inside)}"
        return f"Autocorrelation, {term}" if function == "ar1" else None

    def term(self, term: str) -> str:
        """Any term: "Sex: M" for sex[M], and "Variance between schools" for var(Intercept | school)."""
        if term in self.chosen:
            return term
        if term not in self.labels and is_threshold(term):
            return f"Threshold {term}"
        return self._random(term) or self._coefficient(term)

    def each(self, terms: Iterable[str]) -> dict[str, str]:
        """Names for the terms of one table. Two that would be called alike keep their own."""
        names = {term: self.term(term) for term in terms}
        uses = Counter(names.values())
        return {term: name if uses[name] == 1 else term for term, name in names.items()}


def is_threshold(term: str) -> bool:
    """Whether a term is that between two grades of an ordinal response, such as low|high."""
    return bool(re.fullmatch(r"[^:\[|]*[^:\[| ]\|[^:| ][^:|]*", term))
