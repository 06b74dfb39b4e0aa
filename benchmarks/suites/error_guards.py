"""How often a rare misclassified flag gives a false finding with no note, and sound data get a note."""

import pandas as pd

import mlstats
from benchmarks.harness import print_table
from tests.bayes.simulated import FLAG_RATES, flagged

_DATA_SETS = 200
_CASES = [  # the residuals, the flag's effect in their SDs, and the model's residuals
    ("skewed", 0.0, "normal"),
    ("very skewed", 0.0, "normal"),
    ("heavy-tailed", 0.0, "normal"),
    ("normal", 0.0, "normal"),
    ("normal", 1.0, "normal"),
    ("normal", -3.0, "normal"),
    ("skewed", 0.0, "mixture"),
    ("heavy-tailed", 0.0, "mixture"),
    ("skewed", 1.0, "mixture"),
]


def _outcome(seed: int, shape: str, effect: float, residuals: str) -> dict[str, bool]:
    post = mlstats.mcmc(
        "y ~ flag + (1 | class)",
        flagged(seed, shape, effect),
        misclassification={"flag": FLAG_RATES},
        residuals=residuals,
        draws=1000,
        burn_in=200,
        chains=1,
        seed=seed,
    )
    own = post.estimates.iloc[1]
    missed = not own["lower"] < effect < own["upper"]
    noted = any(note.code in ("rests_on_shape", "categories_misfit") for note in post.notes)
    return {"Interval misses": missed, "Noted": noted, "Misses with no note": missed and not noted}


def main() -> None:
    rows = []
    for shape, effect, residuals in _CASES:
        shares = pd.DataFrame(_outcome(seed, shape, effect, residuals) for seed in range(_DATA_SETS)).mean()
        rows.append({"Residuals": shape, "Effect": effect, "`residuals`": residuals, **shares})
    print_table(f"Shares of {_DATA_SETS} simulated data sets; 3% of 1,200 pupils have the flag", rows)
