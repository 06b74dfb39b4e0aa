"""What a reader should know about a finished table."""

from collections.abc import Iterator

import numpy as np

from mlstats.chunks import Part
from mlstats.errors import listing
from mlstats.notes import Note
from mlstats.survey.columns import listed
from mlstats.survey.design.presets import preset_of
from mlstats.survey.design.studies import counted_unit
from mlstats.survey.tables.cells import FLAG_CODES, FLAGS
from mlstats.survey.tables.countries import take
from mlstats.survey.tables.outcomes import OUTCOME, plausible_value_notes
from mlstats.survey.tables.plan import TablePlan
from mlstats.survey.tables.request import MINIMA, RESPONSE, columns_of, columns_of_group
from mlstats.survey.tables.tidy import p_values

_UNEVEN = 0.02  # of the population, by which ties may move a cut without a note
_INTERNATIONAL = 10  # countries, from which an average of all may be taken for the published one


def other_columns(plan: TablePlan) -> list[str]:
    """The columns of groups and predictors that each have one value in a row."""
    options = plan.options
    groups = [
        name
        for each in plan.headings.by[plan.headings.named_outcomes :]
        for name in (columns_of_group(each.name) if each.name in plan.cut else [each.name])
    ]
    predictors = [name for each in plan.statistics if each.kind != "missing" for name in columns_of(each)]
    names = [*groups, *predictors, *(each.name for each in plan.headings.items), *(options.subset or ())]
    return [name for name in dict.fromkeys(names) if name not in (options.plausible_values or {})]


def _missing_notes(plan: TablePlan, rows: Part) -> Iterator[Note]:
    chosen = plan.chosen
    weight = plan.survey.weight
    headings = plan.headings
    for outcome, inside in zip(plan.outcomes, plan.inside, strict=True):
        if lacking := int((chosen & ~inside).sum()):
            which = f"'{outcome.name}'" if outcome.name else "the outcome"
            yield Note("missing_rows", f"Left out {lacking:,} of {chosen.sum():,} rows that lack {which}.")
    for each in headings.by[headings.named_outcomes :]:
        if (absent := chosen & (each.codes < 0)).any():
            yield Note(
                "missing_group",
                f"{absent.sum():,} rows lack '{each.name}', and are in none of its groups. They have "
                f"{100 * weight[absent].sum() / weight[chosen].sum():.1f}% of the weight.",
            )
    answered = set(rows["item"].tolist())
    if empty := [each.name for place, each in enumerate(headings.items) if place not in answered]:
        yield Note(
            "no_responses", f"Every response is missing, so there is no table, for {listing(empty, most=20)}."
        )


def _design_notes(plan: TablePlan) -> Iterator[Note]:
    design = plan.design
    preset = preset_of(plan.design)
    country = plan.survey.codes.get("country")
    if country and not plan.headings.country and (count := len(np.unique(country.codes[plan.chosen]))) > 1:
        yield Note(
            "pooled_countries",
            f"{count} countries are pooled, each in proportion to its weights. Put '{country.name}' in "
            "by for a table of each.",
        )
    expected = preset.columns.get("country") if preset else None
    if expected and not country and plan.against.keys() - {RESPONSE, OUTCOME, *plan.cut}:
        yield Note(
            "no_country",
            f"The data has no {expected[0]}, so groups are compared as parts of one sample. If they are "
            "countries, name their column as the design's country.",
        )
    for name, key in MINIMA.items():
        if key and plan.minimum[name] and getattr(design, key) is None:
            yield Note(
                "minimum_not_applied",
                f"The minimum of {plan.minimum[name]} {name} was not applied. Give the design's "
                f"{key} column.",
            )
    usual = preset is not None and preset.design.single_psu == design.single_psu
    if (single := sum(plan.single_strata.values())) and not usual:
        yield Note(
            "single_psu", f"Strata with one PSU: {single:,}, treated by the rule '{design.single_psu}'."
        )
    if preset and preset.design.method == design.method == "taylor":
        yield Note(
            "no_replicates",
            f"PISA supplies no replicate weights for {design.unit}s, so standard errors are linearised "
            "over schools. For figures in terms of pupils, with the study's replicates, join this file to "
            "theirs.",
        )


def _group_notes(plan: TablePlan) -> Iterator[Note]:
    for name, groups in plan.cut.items():
        if groups.unevenness > _UNEVEN:
            yield Note(
                "tied_groups",
                f"At least {100 * groups.unevenness:.0f}% of the weight ties at a cut of {name}. "
                "In by those rows are shared between groups; in a regression they go to the lower.",
            )
        if plan.design.method == "taylor":
            yield Note(
                "fixed_cuts", f"Linearisation treats the cuts of {name} as known. Replicates cut again."
            )


def _convention_notes(plan: TablePlan, rows: Part) -> Iterator[Note]:
    """Where a default of ours parts from what the study publishes."""
    options = plan.options
    if not plan.design.preset:
        return
    if options.average is True and len(plan.countries) >= _INTERNATIONAL:
        yield Note(
            "average_of_all",
            f"The average is of all {len(plan.countries)} systems in the data. A published one leaves out "
            "some, such as regions and those that missed the sampling standards. To match it, name them, as "
            "in average: {International: {except: [...]}}.",
        )
    if plan.design.df is None and options.differences and not options.adjust:
        gaps = take(rows, rows["compared"] != -1)
        errors = np.sqrt(gaps["variance"])
        ours, theirs = (
            p_values(gaps["estimate"], errors, df) for df in (gaps["df"], np.full(len(errors), np.inf))
        )
        if count := int(((ours >= 1 - options.level) & (theirs < 1 - options.level)).sum()):
            yield Note(
                "normal_differs",
                "Differences not significant by these t tests, but significant by the normal test that "
                f"IEA and OECD use: {count:,}. To test as they do, give the design df: normal.",
            )


def table_notes(plan: TablePlan, rows: Part) -> Iterator[Note]:
    """Every caution on a table."""
    yield from plan.notes
    yield from (note for each in plan.predictors.values() for note in each.notes)
    if plan.headings.named_outcomes and isinstance(plan.options.outcome, list | tuple):
        yield Note(
            "several_outcomes",
            f"{listing(listed(plan.options.outcome), most=4)} are the plausible values of "
            f"{len(plan.outcomes)} scores, so each has its own rows. A mapping would name them.",
        )
    scores = [name for name in other_columns(plan) if name not in [each.name for each in plan.headings.items]]
    yield from plausible_value_notes(
        plan.survey.data, plan.outcomes, plan.scores, scores, preset_of(plan.design)
    )
    yield from _missing_notes(plan, rows)
    yield from _design_notes(plan)
    yield from _group_notes(plan)
    yield from _convention_notes(plan, rows)
    for code, count in enumerate(np.bincount(rows["flag"])[: FLAG_CODES["no_variation"]]):
        if count:
            flag = list(FLAGS)[code]
            meaning = FLAGS[flag].replace("pupil", counted_unit(plan.design))
            yield Note(flag, f"{count:,} of {len(rows['flag']):,} estimates are flagged. {meaning}")
