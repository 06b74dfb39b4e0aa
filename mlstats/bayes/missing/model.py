"""The imputation model: a sequence of regressions, of which one is the analysis itself.

    p(incomplete predictors | complete ones) × p(response | predictors) × p(auxiliary variables | all those)

Since the analysis is a factor, imputations agree with its slopes, interactions and family (Goldstein,
Carpenter and Browne 2014; Enders, Du and Keller 2020). Every other variable has a regression on those
before it, with a random intercept at each level above its own. Higher levels come first.

Where a variable clusters, its regression also has the cluster means of its predictors, since variables are
often related in one way within schools and in another between them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.bayes.clustering import cluster_p_value
from mlstats.bayes.gibbs.crossed import split_levels
from mlstats.bayes.missing.equations import BINOMIAL, MIXTURE, MULTINOMIAL, NORMAL, PROBIT
from mlstats.bayes.missing.shapes import skew_notes
from mlstats.bayes.missing.sheet import CONTEXT, ROWS, Slots
from mlstats.bayes.missing.variables import (
    AnyKind,
    Gapped,
    Kind,
    Role,
    Variable,
    choose_kind,
    require_modelled,
)
from mlstats.bayes.settings import Residuals
from mlstats.data.columns import as_factor
from mlstats.data.units import Grouping, constant_within
from mlstats.errors import InputError, listing
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.factors import FACTOR_CALLS
from mlstats.formula.syntax import Node
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import Design, Level
from mlstats.notes import Note

_FAMILIES = {"continuous": NORMAL, "binary": BINOMIAL, "ordered": PROBIT, "unordered": MULTINOMIAL}
_TRANSFORMS = ("log", "log2", "log10", "log1p", "sqrt")
_UNITS_PER_MEAN = 4
_CLUSTERING = 0.001  # a p-value; needless means would slow both the iterations and the mixing
_LEAST_MIXED = 200  # observed cases, to show the shape of their residuals
_DETERMINED = 1e-8  # the share of a variable's variance that its predictors may leave


@dataclass(frozen=True)
class Conditional:
    """One variable's regression, in slots. Columns are standardised, and the intercept comes first."""

    variable: Variable
    family: int
    fixed: Mapping[str, int]
    random: Sequence[tuple[Level, Mapping[str, int]]]
    trials: int
    offset: int
    spreads: Mapping[str, float]  # of the columns before they were standardised

    @property
    def inputs(self) -> set[int]:
        """The slots that it reads, but for its response."""
        effects = (slot for _, own in self.random for slot in own.values())
        return {*self.fixed.values(), *effects, self.trials, self.offset}


def own_scale(name: str, uses: Sequence[Node]) -> Node:
    """What to model as normal: log(x), say, if the formula reads x in no other way."""
    reading = {node for node in uses if name in node.columns()}
    if len(reading) == 1 and (node := reading.pop()).kind == "call" and node.value in _TRANSFORMS:
        return node if len(set(node.columns())) == 1 else Node("name", name)
    return Node("name", name)


def _worth_averaging(columns: Mapping[str, int], slots: Slots, level: Grouping) -> dict[str, int]:
    """The main effects that vary both within and between units, named as means; none if units are few."""
    found = {}
    for name, slot in columns.items():
        values = slots.values[slot]
        means = np.bincount(level.codes, values) / np.bincount(level.codes)
        if ":" not in name and not constant_within(level.codes, values) and means.std() > 1e-9 * values.std():
            found[f"mean({name} | {level.name})"] = slot
    return found if len(found) * _UNITS_PER_MEAN <= level.units else {}


class ImputationModel:
    """Collects the variables, and then their regressions in order."""

    def __init__(
        self, design: Design, groupings: Sequence[Grouping], on: Evaluator, residuals: Residuals
    ) -> None:
        self.residuals = residuals
        self.on = on
        self.slots = Slots(len(on.data))
        written = {level.grouping.codes.tobytes() for level in design.levels if level.membership is None}
        unwritten = [Level(each, ()) for each in groupings if each.codes.tobytes() not in written]
        self.levels = sorted([*design.levels, *unwritten], key=lambda each: -each.grouping.units)
        for level in self.levels:
            self.slots.grouping(level.grouping.codes)
        self.variables: dict[str, Variable] = {}
        self.scales: dict[str, Node] = {}
        self.conditionals: list[Conditional] = []
        self.notes: list[Note] = []
        self._spreads: dict[int, float] = {}  # by slot, of the values behind each context

    def grouping_of(self, level: Grouping | None) -> int:
        """The sheet's number for a level."""
        return ROWS if level is None else self.slots.grouping(level.codes)

    def add_variable(
        self, gaps: Gapped, role: Role, kind: AnyKind, values: Floats, categories: tuple[str, ...] = ()
    ) -> Variable:
        """Give a variable its slot. `values` are numbers or codes, with stand-ins in the gaps."""
        centre, spread = (values.mean(), values.std() or 1.0) if kind == "continuous" else (0.0, 1.0)
        start = (values - centre) / spread
        drawn = gaps.missing.any()
        slot = (
            self.slots.incomplete(start, self.grouping_of(gaps.level)) if drawn else self.slots.known(start)
        )
        direct = self.scales.get(gaps.name, Node("name", "")).kind == "name"
        self.variables[gaps.name] = Variable(gaps, role, kind, slot, categories, centre, spread, direct)
        return self.variables[gaps.name]

    def read_variable(self, gaps: Gapped, role: Role, uses: Sequence[Node], stated: Kind | None) -> Variable:
        """Add a predictor or an auxiliary variable, given the formula's variables that `use` any column."""
        column = self.on.data[gaps.name]
        name = Node("name", gaps.name)
        calls = (each for node in uses for each in node.walk() if each.kind == "call")
        as_categories = any(each.value in FACTOR_CALLS and name in each.children for each in calls)
        kind = choose_kind(column, as_categories, stated)
        if role == "auxiliary" or gaps.missing.any():
            require_modelled(column, kind)
        if kind != "continuous":
            factor = as_factor(column)
            factor = factor.recoded(factor.used(), gaps.name)
            return self.add_variable(gaps, role, kind, factor.codes.astype(float), factor.levels)
        if column.dtype.kind in "mM" and gaps.missing.any():
            raise InputError(
                f"'{gaps.name}' holds dates or durations, and has gaps. Make a column of numbers from "
                "it, such as an age in days, and impute that."
            )
        self.scales[gaps.name] = own_scale(gaps.name, uses)
        return self.add_variable(gaps, role, kind, self.on.numbers(self.scales[gaps.name]))

    def features(self, variable: Variable) -> dict[str, int]:
        """A variable as the predictors of later ones."""
        if not variable.categories:
            return {variable.name: variable.slot}
        codes = np.arange(len(variable.categories), dtype=float)
        own = self.slots.values[variable.slot]
        return {
            f"{variable.name}[{label}]": self.slots.curve(
                variable.slot, codes, 1.0 * (codes == at), 1.0 * (own == at)
            )
            for at, label in enumerate(variable.categories)
            if at
        }

    def _levels_above(self, level: Grouping | None) -> list[Level]:
        if level is None:
            return self.levels
        wider = [each for each in self.levels if each.grouping.units < level.units]
        return [each for each in wider if each.membership is None and level.lies_within(each.grouping)]

    def _unit_columns(self, columns: Mapping[str, int], level: Grouping) -> dict[str, int]:
        """The columns that are constant within a level's units, and the means of the others."""
        slots = self.slots
        grouping = self.grouping_of(level)
        found = {name: slot for name, slot in columns.items() if slots.is_constant(slot, grouping)}
        for name, slot in _worth_averaging(columns, slots, level).items():
            if slots.can_average(slot, grouping):
                found[name] = slots.mean(slot, grouping)
        return found

    def _clustering(self, variable: Variable, columns: Mapping[str, int]) -> list[Level]:
        """The levels whose units differ in a variable, given the columns and the levels above."""
        seen = self.cases(variable) & ~variable.gaps.missing
        own, known = (
            np.column_stack([self.slots.values[slot][seen] for slot in each])
            for each in (self.features(variable).values(), [self.slots.ones, *columns.values()])
        )
        left = own - known @ np.linalg.lstsq(known, own)[0]
        found = []
        for level in self._levels_above(variable.gaps.level):
            outer = self._levels_above(level.grouping)
            parents = outer[0].grouping.codes[seen] if outer else None
            p_values = [cluster_p_value(each, level.grouping.codes[seen], parents) for each in left.T]
            if level.membership is None and min(p_values) < _CLUSTERING:
                found.append(level)
        return found

    def with_context(self, columns: Mapping[str, int], variable: Variable) -> dict[str, int]:
        """What a variable takes from these columns, with their means at the levels where it clusters."""
        slots = self.slots
        level = variable.gaps.level
        found = self._unit_columns(columns, level) if level else dict(columns)
        nested = split_levels(self._levels_above(level))[0]
        for above in self._clustering(variable, found):
            grouping = self.grouping_of(above.grouping)
            in_chain = any(above is each for each in nested)
            for name, slot in _worth_averaging(columns, slots, above.grouping).items():
                if not slots.sources[slot]:
                    found[name] = slots.mean(slot, grouping)
                elif in_chain and not slots.follows_mean(slot):
                    found[name] = slots.context(slots.standardised(slot), grouping)
                    self._spreads[found[name]] = slots.values[slot].std()
        return found

    def cases(self, variable: Variable) -> Flags:
        """Every row, or the first of each unit."""
        codes = self.slots.groupings[self.grouping_of(variable.gaps.level)]
        first = np.zeros(len(codes), dtype=bool)
        first[np.unique(codes, return_index=True)[1]] = True
        return first

    def _independent(self, columns: Mapping[str, int], cases: Flags) -> dict[str, int]:
        """An intercept, and each column that the earlier ones do not explain, standardised."""
        named = [("Intercept", self.slots.ones), *columns.items()]
        kept = orthonormal_basis(np.column_stack([self.slots.values[slot][cases] for _, slot in named])).kept
        return {named[at][0]: self.slots.standardised(named[at][1]) for at in kept}

    def _require_information(self, variable: Variable, fixed: Mapping[str, int]) -> None:
        slots = self.slots
        seen = self.cases(variable) & ~variable.gaps.missing
        what = f"{variable.gaps.level.name} units" if variable.gaps.level else "rows"
        if seen.sum() < len(fixed) + 2:
            raise InputError(
                f"'{variable.name}' is observed in {seen.sum():,} {what}, too few for its regression on "
                f"{len(fixed) - 1} other columns. Leave it out, or use fewer variables."
            )
        sources = set[int]().union(*(slots.sources[slot] for slot in fixed.values()))
        for other in self.variables.values():
            seen = seen & ~other.gaps.missing if other.slot in sources else seen
        if variable.kind != "continuous" or seen.sum() < 2 * len(fixed) + 5:
            return
        columns = np.column_stack([slots.values[slot][seen] for slot in fixed.values()])
        own = slots.values[variable.slot][seen]
        weights = np.linalg.lstsq(columns, own)[0]
        if np.mean((own - columns @ weights) ** 2) < _DETERMINED:
            parts = [
                name for name, weight in zip(list(fixed)[1:], weights[1:], strict=True) if abs(weight) > 1e-3
            ]
            raise InputError(
                f"'{variable.name}' is computed from {listing(parts)}, so it cannot be modelled beside them. "
                "Leave one out; in a formula, write the computation itself, as in I(a + b), a:b or "
                "group_mean(a, school)."
            )

    def _unobserved_notes(self, variable: Variable, fixed: Mapping[str, int]) -> list[Note]:
        """A caution if only the rows that lack a variable tell some column from the others."""
        seen = self.cases(variable) & ~variable.gaps.missing
        if not variable.incomplete or not (blind := fixed.keys() - self._independent(fixed, seen).keys()):
            return []
        message = (
            f"'{variable.name}' is never observed in the rows that would show the effect of "
            f"{listing(sorted(blind))}, so its values there come from the prior and may be wild. Do not rely "
            "on such terms: drop those rows, or merge their category with another."
        )
        return [Note("never_observed", message)]

    def add_regression(
        self,
        variable: Variable,
        family: int,
        fixed: Mapping[str, int],
        slopes: Mapping[str, Mapping[str, int]],
    ) -> Conditional:
        """Add a regression with a random intercept at each level above, and any `slopes` by level."""
        cases = self.cases(variable)
        columns = self._independent(fixed, cases)
        self._require_information(variable, columns)
        self.notes += self._unobserved_notes(variable, columns)
        above = self._levels_above(variable.gaps.level)
        mixed = self.residuals == "mixture" and (cases & ~variable.gaps.missing).sum() >= _LEAST_MIXED
        every = {name: slot for own in (fixed, *slopes.values()) for name, slot in own.items()}
        self.conditionals.append(
            Conditional(
                variable=variable,
                family=MIXTURE if family == NORMAL and mixed else family,
                fixed=columns,
                random=[(level, self._independent(slopes.get(level.name, {}), cases)) for level in above],
                trials=self.slots.ones,
                offset=self.slots.zeros,
                spreads={
                    name: self._spreads.get(slot) or self.slots.values[slot].std() or 1.0
                    for name, slot in every.items()
                },
            )
        )
        return self.conditionals[-1]

    def set_exposure(self, trials: int, offset: int) -> None:
        """Give the latest regression its numbers of trials and its offset."""
        self.conditionals[-1] = replace(self.conditionals[-1], trials=trials, offset=offset)

    def add_sequence(self, variables: Sequence[Variable], given: Mapping[str, int]) -> dict[str, int]:
        """Regress each variable on `given` and on those before it; return all those columns."""

        def rank(variable: Variable) -> tuple[int, float]:
            gaps = variable.gaps
            return gaps.level.units if gaps.level else len(gaps.missing), gaps.missing.mean()

        columns = dict(given)
        for variable in sorted(variables, key=rank):
            context = self.with_context(columns, variable)
            self.add_regression(variable, _FAMILIES[variable.kind], context, {})
            columns |= self.features(variable)
        return columns

    def shape_notes(self, shapes: Floats) -> list[Note]:
        """Cautions, given the skewness and the excess kurtosis of each normal regression's residuals."""
        notes = []
        normal = [each for each in self.conditionals if each.family == NORMAL]
        for conditional, (skewness, kurtosis) in zip(normal, shapes, strict=True):
            own = conditional.variable
            cases = self.cases(conditional.variable)
            read = [slot for slot in conditional.inputs if self.slots.rules[slot].operation != CONTEXT]
            sources = {own.slot}.union(*(self.slots.sources[slot] for slot in read))
            # A row's residual says little about the value of its whole unit.
            drawn = [each.gaps for each in self.variables.values() if each.slot in sources]
            gaps = np.any([each.missing for each in drawn if own.gaps.level or not each.level], axis=0)
            if (count := int((cases & ~own.gaps.missing).sum())) >= _LEAST_MIXED:
                notes += skew_notes(own.name, skewness, kurtosis, count, float(gaps[cases].mean()))
        return notes

    def add_predictors(self, columns: Mapping[str, int]) -> dict[str, int]:
        """Model the incomplete predictors, given the complete ones among the formula's `columns`."""
        known = {name: slot for name, slot in columns.items() if not self.slots.sources[slot]}
        predictors = [each for each in self.variables.values() if each.role == "predictor"]
        return self.add_sequence([each for each in predictors if each.incomplete], known)
