"""One chain's equations and gaps: allocating them, and a sweep through them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit, ndtri

from mlstats.arrays import Flags, Floats
from mlstats.bayes.gibbs.crossed import CrossedTerm, draw_crossed, make_crossed, split_levels
from mlstats.bayes.gibbs.mixture import draw_mixture, make_mixture
from mlstats.bayes.gibbs.regression import (
    Block,
    Coefficients,
    Tier,
    draw_regression,
    make_regression,
    set_covariance,
)
from mlstats.bayes.missing.equations import (
    BATCH,
    BEYOND,
    CONTINUOUS,
    COUNT,
    MIXTURE,
    MULTINOMIAL,
    NORMAL,
    ORDERED_LOGIT,
    PROBIT,
    Equation,
    draw_components,
    draw_latent,
    predict_cases,
    reduce_cases,
    set_residuals,
)
from mlstats.bayes.missing.model import Conditional, ImputationModel
from mlstats.bayes.missing.shapes import shape_of
from mlstats.bayes.missing.sheet import CONTEXT, ROWS
from mlstats.bayes.missing.variables import Variable
from mlstats.bayes.sampler.gaps import ENUMERATE, EVEN, FAR, NEAR, PARABOLA, PROPOSE, SLICE, Gaps, fill_gaps
from mlstats.bayes.sampler.measured import MeasuredResponse
from mlstats.compiled.lanes import LANES, lane_array
from mlstats.compiled.records import Table
from mlstats.compiled.steps import Step
from mlstats.model.design import Level

_DF = 2.0  # of the half-t priors, whose scale is 1
_PRIOR_SD = 10.0  # of a normal equation's coefficients, on orthonormal columns
_DISCRETE_PRIOR_SD = 2.5
_NEARLY_POISSON = 50.0  # θ over the mean count, beyond which a count's chain would mix slowly


class Reported(NamedTuple):
    """The names of an equation's parameters. A user sees `centres + scales * parameters`."""

    terms: list[str]
    centres: Floats
    scales: Floats


def _nested(conditional: Conditional) -> list[Level]:
    return split_levels([level for level, _ in conditional.random])[0]


def _prior_precision(conditional: Conditional, fixed: Floats, cases: Flags) -> Floats:
    """Independent normal priors on orthonormal columns. Only a discrete equation's slopes feel them."""
    gram = fixed[cases].T @ fixed[cases] / cases.sum()
    if conditional.family in CONTINUOUS:
        return gram / _PRIOR_SD**2
    level = np.outer(gram[0], gram[0])
    return level / _PRIOR_SD**2 + (gram - level) / _DISCRETE_PRIOR_SD**2


def _cut_points(conditional: Conditional, response: Floats) -> Floats:
    """Those of an ordered response with no predictors."""
    if conditional.family not in (PROBIT, ORDERED_LOGIT):
        return np.zeros(1)
    counts = np.bincount(response.astype(np.int64), minlength=len(conditional.variable.categories)) + 0.5
    below = np.cumsum(counts)[:-1] / counts.sum()
    return ndtri(below) if conditional.family == PROBIT else logit(below)


class Imputer:
    """The state of one chain of imputations. `outputs` are any slots that the response of `mcmc` reads."""

    def __init__(
        self, model: ImputationModel, stream: Any, random: np.random.Generator, outputs: Sequence[int] = ()
    ) -> None:
        self.model = model
        self.stream = stream
        self.random = random
        self.outputs = set(outputs)
        self.sheet = model.slots.sheet()
        self.conditionals: list[Conditional] = []  # of each equation
        self.equations: list[Equation] = []
        for conditional in model.conditionals:
            count = len(conditional.variable.categories) - 1 if conditional.family == MULTINOMIAL else 1
            odds = np.ones((count + 1, self.sheet.rows * (conditional.family == MULTINOMIAL)))
            self.conditionals += [conditional] * count
            self.equations += [self._equation(conditional, at + 1, odds) for at in range(count)]
        self._table = Table(self.equations)

    def _reads(self, slots: set[int], variable: Variable) -> bool:
        return any(variable.slot in self.model.slots.sources[slot] for slot in slots)

    def _is_last(self, variable: Variable) -> bool:
        """Whether nothing depends on a variable, so that its gaps can be left out of its own regression."""
        read = self.outputs.union(*(each.inputs for each in self.model.conditionals))
        return not self._reads(read, variable)

    def _equation(self, conditional: Conditional, category: int, odds: Floats) -> Equation:
        cells = self.sheet.cells
        variable = conditional.variable
        family = conditional.family
        counted = self.model.cases(variable)
        fixed = cells[:, list(conditional.fixed.values())]
        precision = _prior_precision(conditional, fixed, counted)
        if self._is_last(variable):
            counted = counted & ~variable.gaps.missing
        effects = {level.name: list(own.values()) for level, own in conditional.random}
        nested, others = split_levels([level for level, _ in conditional.random])
        tiers = [
            Tier(level.grouping.codes, [Block([1.0] * len(effects[level.name]), _DF)]) for level in nested
        ]
        tiers = tiers or [Tier(np.zeros(len(cells), dtype=np.int64), [])]
        first = sum(tier.effects for tier in tiers)
        values = np.zeros(first + len(precision))
        at = Coefficients(values, 0, first, precision, np.zeros(len(precision)))
        regression = make_regression(
            tiers, at, self.stream, Block([1.0], _DF), counted.sum() * (family == NORMAL)
        )
        set_covariance(regression, np.diag(0.1 * np.exp(self.random.normal(size=regression.random))))
        terms = [
            CrossedTerm(level.incidence, effects[level.name], Block([1.0] * len(effects[level.name]), _DF))
            for level in others
        ]
        steady = np.array([not self.model.slots.sources[slot] for slot in conditional.fixed.values()])
        crossed = make_crossed(terms, regression, cells, fixed, steady)
        crossed.weights[counted] = 1.0

        response = cells[counted, variable.slot]
        cuts = _cut_points(conditional, response)
        values[first] = -cuts[0]
        if family == COUNT:
            values[first] = np.log((response.sum() + 0.5) / np.exp(cells[counted, conditional.offset]).sum())
        mixed = 1.0 * counted[: len(cells) * (family == MIXTURE)]
        unit_of = tiers[0].codes
        cases = np.flatnonzero(counted)
        vectors = regression.width // LANES + 1
        slots = [*(slot for level in nested for slot in effects[level.name]), *conditional.fixed.values()]
        return Equation(
            regression=regression,
            crossed=crossed,
            mixture=make_mixture(regression, np.zeros(1), mixed, 0.0 * mixed, self.random),
            sheet=self.sheet,
            family=family,
            response=variable.slot,
            trials=conditional.trials,
            offset=conditional.offset,
            slots=np.array(slots, dtype=np.int64),
            unit_of=unit_of,
            counted=counted.astype(np.int64),
            case_share=counted.mean(),
            unit_start=np.cumsum([0, *np.bincount(unit_of[cases], minlength=regression.units)]),
            cases=cases[np.argsort(unit_of[cases], kind="stable")],
            category=category,
            categories=len(variable.categories),
            odds=odds,
            thresholds=np.r_[-BEYOND, cuts - cuts[0], BEYOND],
            theta=np.array([2.0, _NEARLY_POISSON * max(response.mean(), 2.0)]),
            owed=np.zeros_like(values),
            predicted=np.zeros(len(cells)),
            working=np.zeros(len(cells) * (family != NORMAL)),
            columns=lane_array(2 * BATCH * vectors),
            sums=lane_array((regression.width + 2) * vectors),
        )

    def _intercept_column(self, which: int, grouping: int) -> int:
        """Where an equation has a random intercept for the units of a grouping, or -1."""
        conditional = self.conditionals[which]
        column = 0
        sizes = {level.name: len(own) for level, own in conditional.random}
        for level in _nested(conditional):
            if np.array_equal(level.grouping.codes, self.model.slots.groupings[grouping]):
                return column
            column += sizes[level.name]
        return -1

    def _sweeps(self, variable: Variable) -> list[Gaps]:
        """Through the gaps; and, for a number, through each wider level's units that lack every value."""
        model = self.model
        own = self.model.grouping_of(variable.gaps.level)
        carrying = not self._is_last(variable) and variable.kind != "count"
        sweeps = [self._gaps(variable, own, carrying and own != ROWS)]
        for level in split_levels(model.levels)[0] if carrying and variable.kind == "continuous" else []:
            grouping = model.grouping_of(level.grouping)
            wider = grouping != own and model.slots.widest([own, grouping]) == grouping
            if wider and model.slots.widest({grouping, *model.slots.scopes[variable.slot]}) is not None:
                sweeps.append(self._gaps(variable, grouping, carrying))
        return [each for each in sweeps if each.gaps]

    def _method(self, variable: Variable) -> int:
        if variable.categories:
            return ENUMERATE
        if variable.kind == "count" or self._is_last(variable):
            return PROPOSE
        readers = [each for each in self.conditionals if self._reads(each.inputs, variable)]
        degrees = [self.model.slots.degree(slot, variable.slot) for each in readers for slot in each.inputs]
        normal = all(each.family == NORMAL for each in readers) and not self._reads(self.outputs, variable)
        return PARABOLA if normal and max(degrees) == 1 else SLICE

    def _contexts(self, variable: Variable) -> list[tuple[int, int, int]]:
        """Each context mean of a variable: its equation, its column, and that of its level's intercept."""
        slots = self.model.slots
        return [
            (which, column, self._intercept_column(which, slots.rules[slot].second))
            for which, equation in enumerate(self.equations)
            for column, slot in enumerate(equation.slots)
            if slots.rules[slot].operation == CONTEXT and variable.slot in slots.sources[slot]
        ]

    def _dependant(
        self, which: int, variable: Variable, carried: int | None, far: Sequence[int]
    ) -> list[int]:
        """An equation's row of `Gaps.dependants`, where intercepts of the grouping `carried` move."""
        slots = self.model.slots
        conditional = self.conditionals[which]
        column = -1 if carried is None else self._intercept_column(which, carried)
        if conditional.inputs & set(far):
            return [which, FAR, column]
        if column < 0 or carried != self.model.grouping_of(variable.gaps.level):
            return [which, NEAR, column]
        moved = [slot for slot in conditional.inputs if variable.slot in slots.sources[slot]]
        sloped = self._reads({slot for _, own in conditional.random for slot in own.values()}, variable)
        even = (
            not sloped
            and conditional.family != MULTINOMIAL
            and all(slots.is_constant(slot, carried) for slot in moved)
        )
        return [which, EVEN if even else NEAR, column]

    def _gaps(self, variable: Variable, grouping: int, carrying: bool) -> Gaps:
        slots = self.model.slots
        sheet = self.sheet
        own = next(at for at, each in enumerate(self.conditionals) if each.variable is variable)
        method = self._method(variable)
        contexts = self._contexts(variable)
        needed = self.outputs.union(*(each.inputs for each in self.conditionals))
        near, far = slots.followers(variable.slot, needed)
        dependants = [
            self._dependant(which, variable, grouping if carrying else None, far)
            for which, each in enumerate(self.conditionals)
            if (method != PROPOSE if each.variable is variable else self._reads(each.inputs, variable))
        ]
        codes = slots.groupings[grouping]
        rows = np.unique(codes, return_index=True)[1][np.bincount(codes, ~variable.gaps.missing) == 0]
        reach = slots.widest({grouping, *slots.scopes[variable.slot]})
        return Gaps(
            sheet=sheet,
            stream=self.stream,
            slot=variable.slot,
            own=own,
            method=method,
            categories=len(variable.categories),
            gaps=len(rows),
            groups=np.column_stack([sheet.group_of[grouping, rows], sheet.group_of[reach, rows]]),
            near=len(near),
            far=len(far),
            followers=np.array([*near, *far], dtype=np.int64),
            equations=len(dependants),
            dependants=np.array(dependants, dtype=np.int64).reshape(-1, 3),
            carrying=carrying,
            contexts=len(contexts),
            context_table=np.array(contexts, dtype=np.int64),
            measured=bool(self.outputs & set(far)),
            held=np.zeros(len(dependants)),
            averaged=np.zeros(np.bincount(codes).max() * len(contexts)),
            prior=np.zeros(1),
        )

    def _residuals(self, which: int) -> Floats:
        """A continuous equation's, by row; only those of its cases mean anything."""
        equation = self.equations[which]
        Step(predict_cases, equation)()
        return np.asarray(self.sheet.cells[:, equation.response] - equation.predicted)

    def shapes(self) -> Floats:
        """The skewness and excess kurtosis of each normal regression's observed residuals."""
        return np.array(
            [
                shape_of(
                    self._residuals(which)[self.model.cases(each.variable) & ~each.variable.gaps.missing]
                )
                for which, each in enumerate(self.conditionals)
                if each.family == NORMAL
            ]
        ).reshape(-1, 2)

    def parameter_steps(self) -> list[Step]:
        """They draw every equation's coefficients, effects and variances, given the completed data."""
        steps = []
        for which, equation in enumerate(self.equations):
            if equation.family == MIXTURE:
                steps.append(Step(draw_components, equation, Step(draw_mixture, equation.mixture)))
            elif equation.family != NORMAL:
                steps.append(Step(draw_latent, self._table, which))
            steps += [Step(reduce_cases, equation), Step(draw_regression, equation.regression)]
            if equation.crossed.terms:
                steps += [Step(set_residuals, equation), Step(draw_crossed, equation.crossed)]
        return steps

    def gap_steps(self, *measured: MeasuredResponse) -> list[Step]:
        """They draw every missing value. A variable on which nothing depends comes after its predictors."""
        incomplete = [each.variable for each in self.model.conditionals if each.variable.incomplete]
        sweeps = [sweep for variable in incomplete for sweep in self._sweeps(variable)]
        return [Step(fill_gaps, sweep, self._table, Table(measured)) for sweep in sweeps]

    def parameters(self, which: int) -> Floats:
        """An equation's coefficients and variances, on the internal scale."""
        equation = self.equations[which]
        regression = equation.regression
        crossed = equation.crossed
        return np.concatenate(
            [
                regression.values[regression.random - regression.width :],
                regression.covariance.diagonal(),
                *(crossed.covariances[at : at + size**2 : size + 1] for _, _, size, at in crossed.term_table),
                regression.variance[: equation.family == NORMAL],
                np.exp(2 * equation.mixture.log_sd[: equation.family == MIXTURE]),
            ]
        )

    def reported(self, which: int) -> Reported:
        """Name those, and put them on the variables' own scales. Predictors stay centred."""
        conditional = self.conditionals[which]
        equation = self.equations[which]
        variable = conditional.variable
        nested = {level.name for level in _nested(conditional)}
        scales = {name: variable.spread / conditional.spreads.get(name, 1.0) for name in conditional.fixed}
        for level, effects in sorted(conditional.random, key=lambda each: each[0].name not in nested):
            for name in effects:
                scales[f"var({name} | {level.name})"] = (
                    variable.spread / conditional.spreads.get(name, 1.0)
                ) ** 2
        if equation.family in CONTINUOUS:
            scales["var(Residual)"] = variable.spread**2
        category = f"[{variable.categories[equation.category]}]" if equation.family == MULTINOMIAL else ""
        terms = [f"{variable.name}{category}: {name}" for name in scales]
        return Reported(terms, variable.centre * np.eye(len(terms))[0], np.array(list(scales.values())))
