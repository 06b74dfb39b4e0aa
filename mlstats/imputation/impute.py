"""`impute`: multiple imputation as a job, in which a chunk is one chain."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.bayes.gibbs.distributions import chain_stream
from mlstats.bayes.missing.analysis import imputation_model
from mlstats.bayes.missing.model import ImputationModel
from mlstats.bayes.missing.variables import Kind, Variable
from mlstats.bayes.posterior.summaries import diagnose, draws_frame
from mlstats.bayes.sampler.imputer import Imputer
from mlstats.bayes.settings import BurnIn, Chains, Residuals, Thinning
from mlstats.chunks import Part, report_progress, run_job, split
from mlstats.compiled.steps import in_turn
from mlstats.compiled.streams import resolve_seed
from mlstats.data.conversion import any_frame
from mlstats.data.units import Hierarchy
from mlstats.errors import listing, names_in
from mlstats.imputation.gaps import ROW
from mlstats.imputation.result import Imputations
from mlstats.model.families.choice import FamilyName, LinkName
from mlstats.model.families.designs import Categories
from mlstats.notes import Note
from mlstats.options import Count, require

ImputationCount = Annotated[int, Count(2, 10_000)]
_MOST_TRACED = 2_000  # iterations of a chain
_LEAST_TRACED = 20
_MOST_R_HAT = 1.2  # looser than for a posterior, since these chains are short and give only a few draws
_MODEL_ARGUMENTS = ("auxiliary", "family", "link", "categories", "kinds", "residuals", "hierarchy")


def _nearest(known: Floats, drawn: Floats, random: np.random.Generator) -> Ints:
    """For each drawn value, the place of the nearest known one; ties are broken at random."""
    distinct = np.unique(known)
    closest = distinct[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, drawn)]
    order = np.argsort(known, kind="stable")
    first, last = (np.searchsorted(known[order], closest, side) for side in ("left", "right"))
    return order[random.integers(first, last)]


@dataclass(frozen=True)
class ImputationJob:
    """Chains that share out the imputations."""

    formula: str
    data: pd.DataFrame
    model: ImputationModel
    settings: Mapping[str, Any]
    seed: int
    notes: tuple[Note, ...]

    @property
    def _incomplete(self) -> list[Variable]:
        return [each for each in self.model.variables.values() if each.incomplete]

    @property
    def _chains(self) -> int:
        return int(min(self.settings["chains"], self.settings["imputations"]))

    def chunks(self) -> list[range]:
        """One for each chain."""
        return split(self._chains, 1)

    def run(self, chunk: range) -> Part:
        """Run one chain. Its traces start half way through the burn-in."""
        if not self._incomplete:
            return {}
        imputer = Imputer(self.model, *chain_stream(self.seed, chunk.start))
        advance = in_turn(*imputer.parameter_steps(), *imputer.gap_steps())
        cells = imputer.sheet.cells
        places = [(np.flatnonzero(each.gaps.missing), each.slot) for each in self._incomplete]
        analysed = [at for at, each in enumerate(imputer.conditionals) if each.variable.role == "response"]
        burn_in, thin = self.settings["burn_in"], self.settings["thin"]
        total = burn_in + thin * -(-self.settings["imputations"] // self._chains)
        traced = range(burn_in // 2, total, -(-(total - burn_in // 2) // _MOST_TRACED))
        kept, traces = [], []
        for iteration in range(total):
            advance()
            if iteration in traced:
                totals = [cells[place].sum() for place in places]
                traces.append(np.concatenate([totals, *(imputer.parameters(at) for at in analysed)]))
            if iteration >= burn_in and (iteration + 1 - burn_in) % thin == 0:
                kept.append(np.concatenate([cells[place] for place in places]))
            report_progress(iteration / total)
        named = [imputer.reported(at) for at in analysed]
        centres, scales = np.array([(each.centre, each.spread) for each in self._incomplete]).T
        scales = np.concatenate(
            [scales / [len(rows) for rows, _ in places], *(each.scales for each in named)]
        )
        centres = np.concatenate([centres, *(each.centres for each in named)])
        terms = [f"mean(imputed {each.name})" for each in self._incomplete]
        terms += [term for each in named for term in each.terms]
        return {
            "kept": np.array(kept),
            "traces": centres + scales * np.array(traces),
            "shapes": imputer.shapes(),
            "terms": np.array(terms),
        }

    def _values(self, variable: Variable, drawn: Floats) -> pd.DataFrame:
        """(missing, imputations) draws as the column's own values, with those known from a row's unit."""
        gaps = variable.gaps
        column = self.data[variable.name]
        values = np.tile(column.iloc[gaps.donors[gaps.blank]].to_numpy()[:, None], drawn.shape[1])
        if variable.direct and not variable.categories:
            values = values.astype(float) if len(drawn) else values
            values[gaps.missing[gaps.blank]] = variable.centre + variable.spread * drawn
        else:
            seen = np.flatnonzero(~gaps.blank)
            random = np.random.default_rng(self.seed)
            donors = seen[_nearest(self.model.slots.values[variable.slot][seen], drawn, random)]
            values[gaps.missing[gaps.blank]] = column.iloc[donors.ravel()].to_numpy().reshape(donors.shape)
        return pd.DataFrame(values, np.flatnonzero(gaps.blank), dtype=values.dtype)

    def _diagnosed(self, parts: Sequence[Part]) -> tuple[pd.DataFrame, pd.DataFrame, list[Note]]:
        """The traces, their diagnostics, and a note if successive imputations are not nearly independent."""
        terms = parts[0]["terms"].tolist() if parts[0] else []
        traces = np.array([part.get("traces", np.zeros((0, 0))) for part in parts])
        frame = draws_frame(traces, terms)
        table = pd.DataFrame({"term": terms, "ess": np.nan, "r_hat": np.nan})
        if not terms:
            return (
                frame,
                table,
                [Note("nothing_missing", "No value had to be drawn, so the imputations are alike.")],
            )
        if traces.shape[1] >= _LEAST_TRACED:
            table = table.assign(**diagnose(traces.transpose(2, 0, 1), ["ess", "r_hat"]))
        thin = self.settings["thin"]
        iterations = self._chains * (self.settings["burn_in"] / 2 + thin * len(parts[0]["kept"]))
        mixed = (table["ess"] >= iterations / thin / 2) & (table["r_hat"] <= _MOST_R_HAT)
        slow = table[~mixed & (frame.std() > 0).to_numpy()]
        message = (
            f"The chains mix too slowly for {listing(slow['term'])}, so the imputations may be alike or near "
            f"their start, and standard errors too small. Raise thin (now {thin}) and burn_in, or drop a "
            "variable that the others nearly determine."
        )
        return frame, table, [Note("not_mixed", message)] * (len(slow) > 0)

    def undiagnosed(self, parts: Sequence[Part]) -> Imputations:
        """Take imputations from the chains in turn. A bootstrap's resample needs no more."""
        count = self.settings["imputations"]
        variables = self.model.variables.values()
        kept = np.stack([part.get("kept", np.zeros((count, 0))) for part in parts], axis=1)
        kept = np.concatenate(kept)[:count].T
        blocks = np.split(kept, np.cumsum([each.gaps.missing.sum() for each in variables])[:-1])
        described = [
            (
                each.name,
                each.kind,
                each.gaps.level.name if each.gaps.level else ROW,
                each.role,
                each.gaps.blank.sum(),
            )
            for each in variables
        ]
        return Imputations(
            data=self.data,
            values={
                each.name: self._values(each, drawn)
                for each, drawn in zip(variables, blocks, strict=True)
                if each.gaps.blank.any()
            },
            variables=pd.DataFrame(described, columns=["variable", "kind", "level", "role", "n_missing"]),
            traces=pd.DataFrame(),
            convergence=pd.DataFrame(columns=["term", "ess", "r_hat"]),
            formula=self.formula,
            settings=self.settings,
            seed=self.seed,
            notes=self.notes,
        )

    def combine(self, parts: Sequence[Part]) -> Imputations:
        """The imputations, with their chains' traces and diagnostics."""
        traces, convergence, notes = self._diagnosed(parts)
        if parts[0]:
            notes += self.model.shape_notes(np.mean([part["shapes"] for part in parts], axis=0))
        imputed = self.undiagnosed(parts)
        return replace(imputed, traces=traces, convergence=convergence, notes=(*self.notes, *notes))


@any_frame("data")
def impute(
    formula: str,
    data: pd.DataFrame,
    *,
    auxiliary: Sequence[str] = (),
    imputations: ImputationCount = 20,
    family: FamilyName = "gaussian",
    link: LinkName | None = None,
    categories: Categories | None = None,
    kinds: Mapping[str, Kind] | None = None,
    residuals: Residuals = "normal",
    hierarchy: Hierarchy | None = None,
    chains: Chains = 2,
    burn_in: BurnIn = 500,
    thin: Thinning = 50,
    seed: int | None = None,
    workers: int = 1,
) -> Imputations:
    """Fill the gaps in a model's variables several times over, in a way that agrees with the model.

    Values are taken to be missing at random, given all that is observed. Pass the result to `fit`.

    Args:
        formula: The analysis, with all its random slopes and interactions. For several analyses, give one
            formula that has the terms of all.
        data: A row per observation. Every row needs its ids. Observed values never change.
        auxiliary: Columns outside the formula that predict the missing values. Their own gaps are filled.
        imputations: How many completed frames to make.
        family: That of the analysis, as for `fit`.
        link: As for `fit`.
        categories: As for `fit`.
        kinds: By predictor or auxiliary variable: "continuous", "binary", "ordered" or "unordered". By
            default two values are binary; ordered categories, and up to 7 whole numbers, are ordered; text,
            other categories and whatever is in factor() are unordered; and the rest is continuous.
        residuals: "normal"; or "mixture", of three normals, for continuous variables that are skewed or have
            heavy tails. A variable needs 200 observed values for that.
        hierarchy: As for `fit`. It may name levels that the formula lacks, to which variables belong.
        chains: How many chains share the imputations.
        burn_in: Iterations of each chain that are discarded.
        thin: Iterations between imputations.
        seed: Fixes the result, whatever `workers` is. If None, one is drawn and recorded.
        workers: The number of threads.
    """
    job = plan_imputation(
        formula,
        data,
        auxiliary=auxiliary,
        imputations=imputations,
        family=family,
        link=link,
        categories=categories,
        kinds=kinds,
        residuals=residuals,
        hierarchy=hierarchy,
        chains=chains,
        burn_in=burn_in,
        thin=thin,
        seed=seed,
    )
    return run_job(job, workers)


def plan_imputation(
    formula: str, data: pd.DataFrame, *, seed: int | None = None, **given: Any
) -> ImputationJob:
    """Check the data and build the model. The arguments are those of `impute`, with its defaults."""
    declared = inspect.unwrap(impute)
    defaults = {
        name: value for name, value in declared.__kwdefaults__.items() if name not in ("seed", "workers")
    }
    settings = defaults | given
    for name in ("imputations", "residuals", "chains", "burn_in", "thin"):
        require(name, settings[name], declared.__annotations__[name])
    settings["auxiliary"] = tuple(names_in("auxiliary", settings["auxiliary"] or ()))
    arguments = {name: settings[name] for name in _MODEL_ARGUMENTS} | {"kinds": settings["kinds"] or {}}
    model, notes = imputation_model(formula, data, **arguments)
    return ImputationJob(formula, data.copy(deep=False), model, settings, resolve_seed(seed), tuple(notes))
