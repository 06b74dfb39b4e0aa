"""Bias and coverage for a binary response, by simulation: quadrature against Laplace, and the bootstraps."""

import mlstats
from benchmarks.harness import print_table
from benchmarks.suites.families import model_data

_DATA_SETS = 200


def _small_clusters() -> list[dict[str, object]]:
    """guImmun's own design: 2,159 children of 1,595 mothers in 161 communities."""
    truth = {
        "Intercept": -1.0,
        "kid2p[Y]": 1.7,
        "rural[Y]": -0.9,
        "var(Intercept | comm)": 1.0,
        "var(Intercept | mom)": 5.0,
    }
    formula = "immun ~ kid2p + rural + (1 | comm) + (1 | mom)"
    rows = {term: {"Term": term, "Truth": value} for term, value in truth.items()}
    for name, quadrature in (("Laplace", 1), ("auto", "auto")):
        model = mlstats.stated_model(
            formula, model_data("guImmun"), truth, family="binomial", quadrature=quadrature
        )
        study = mlstats.coverage_study(
            model, [], "normal theory", data_sets=_DATA_SETS, terms=list(truth), seed=1
        )
        for row in study.table.itertuples():
            rows[row.term] |= {f"Bias, {name}": row.bias, f"Coverage, {name}": row.coverage}
    return list(rows.values())


def _bootstraps() -> list[dict[str, object]]:
    """40 schools of 25 pupils, with skewed school effects."""
    design = mlstats.nested_design({"school": 40, "Residual": 25}, {"x": {}}, seed=1)
    truth = {"Intercept": -0.5, "x": 0.5, "var(Intercept | school)": 0.5}
    model = mlstats.stated_model("y ~ x + (1 | school)", design, truth, family="binomial", quadrature=1)
    study = mlstats.coverage_study(
        model,
        ["residual", "parametric"],
        data_sets=_DATA_SETS,
        replicates=99,
        level=0.9,
        effects={"distribution": "chi-square", "df": 4},
        terms=list(truth),
        seed=1,
    )
    table = study.table.pivot(index="term", columns="method", values="coverage")
    return table.loc[list(truth)].reset_index().to_dict("records")


def main() -> None:
    print_table("Small clusters: bias, and coverage of 95% Wald intervals", _small_clusters())
    print_table("Skewed effects: coverage of 90% percentile intervals", _bootstraps())
