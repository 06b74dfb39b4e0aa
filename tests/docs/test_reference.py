"""What the reference says is what the code does."""

import ast
import doctest
import inspect
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mlstats
from manual.reference import PARTS
from mlstats.survey.tables.cells import FLAGS
from tests.support import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def rows(markdown):
    """The cells of each row of every table."""
    return [re.split(r" +\| +", line[1:-1].strip(" ") + " ") for line in re.findall(r"(?m)^\| .*", markdown)]


@pytest.mark.parametrize("part", ["python", "keys", "cluster keys", "commands"])
def test_every_argument_key_and_option_has_a_meaning(part):
    assert re.findall(r"(?m)^\| (\S+) .*\|  \|$", PARTS[part]()) == []


def test_every_public_name_and_argument_is_in_the_reference():
    sections = dict(re.findall(r"(?ms)^### (\w+) (.*?)(?=^###? |\Z)", PARTS["python"]()))
    assert sorted(sections) == mlstats.__all__
    for name, section in sections.items():
        public = getattr(mlstats, name)
        if "| Argument |" in section and not inspect.isclass(public) and public is not mlstats.stated_model:
            absent = [each for each in inspect.signature(public).parameters if f"{each}` |" not in section]
            assert absent == [], name


def test_the_other_arguments_of_a_stated_model_are_those_of_fit():
    stated = dict(inspect.signature(mlstats.stated_model).parameters)
    of_fit = dict(inspect.signature(mlstats.fit).parameters)
    assert set(stated) ^ set(of_fit) == {"parameters", "weights", "df", "robust", "level"}
    assert [name for name in set(stated) & set(of_fit) if stated[name] != of_fit[name]] == ["data"]


@pytest.mark.parametrize(
    "name", [name for name in mlstats.__all__ if ">>>" in getattr(mlstats, name).__doc__]
)
def test_a_docstrings_example_gives_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(mlstats, name))
    example = doctest.DocTestParser().get_doctest(text, {"mlstats": mlstats}, name, None, None)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0


def test_the_citation_is_of_this_version():
    assert f"\nversion: {mlstats.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def first_of_pairs(node):
    """The code in a call such as Note(code, message), or in a pair that a caller makes a note of."""
    if isinstance(node, ast.Call) and re.search(r"(^Note|\.note|\.noting)$", ast.unparse(node.func)):
        return node.args[0] if node.args else None
    if isinstance(node, ast.Yield) and isinstance(node.value, ast.Tuple):
        return node.value.elts[0]
    return None


def test_the_list_of_notes_is_that_of_the_source():
    given, written = set(), set()
    for path in (
        path for folder in ("mlstats", "schemas", "tasks") for path in (ROOT / folder).rglob("*.py")
    ):
        source = path.read_text(encoding="utf-8")
        written |= set(re.findall(r'"([a-z_]+)"', source))
        if re.search(r"Note\(|\.not(e|ing)\(", source) or path.name == "cautions.py":
            codes = map(first_of_pairs, ast.walk(ast.parse(source)))
            given |= {code.value for code in codes if isinstance(getattr(code, "value", None), str)}
    composed = {
        f"{fate}_{refits}" for fate in ("failed", "singular") for refits in ("replicates", "deletions")
    }
    given |= {*composed, *list(FLAGS)[: list(FLAGS).index("no_variation")]}
    listed = {code for row in rows(page("reference/notes.md")) for code in re.findall(r"`(\w+)`", row[0])}
    assert given - listed == set()
    assert listed - written - composed == set()


@cache
def pupils():
    data = mlstats.example("star").query("school <= 4").dropna()
    return data.assign(
        other=data["read"] + np.random.default_rng(1).normal(0, 40, len(data)),
        rater=np.arange(len(data)) % 7,
        weight=1 + data["school"] % 2,
        band=pd.qcut(data["read"], 3, labels=False),
        variance=900.0,
    )


def fitted(kind, **options):
    """A fit of the kind that heads a column of the tables of which fits have which methods."""
    terms, data = "sex + pre + (1 | school)", pupils()
    if kind == "survey model":
        return mlstats.survey_model(f"read ~ {terms}", data, weights={"school": "weight"}, **options)
    if kind == "meta-analysis":
        return mlstats.meta_analysis(f"read ~ {terms}", data.iloc[::7], "variance", **options)
    formula, own = {
        "gaussian": (f"read ~ {terms}", {}),
        "several responses": ("cbind(read, other) ~ sex + pre + (1 || school)", {}),
        "crossed": (f"read ~ {terms} + (1 | rater)", {}),
        "weighted": (f"read ~ {terms}", {"weights": {"school": "weight"}}),
        "binomial": (f"I(band > 0) ~ {terms}", {"family": "binomial", "quadrature": 1}),
        "count": (f"band ~ {terms}", {"family": "poisson", "quadrature": 1}),
        "ordinal": (f"band ~ {terms}", {"family": "ordinal", "quadrature": 1}),
        "multinomial": (f"band ~ {terms}", {"family": "multinomial", "quadrature": 1}),
    }[kind]
    return mlstats.fit(formula, data, **own, **options)


def is_offered(method, kind, fit):
    arguments = {"marginal_means": ["sex"], "pairwise": ["sex"], "effect_size": ["sex"], "slopes": ["pre"]}
    arguments["standardised_residuals"] = ["school"]
    try:
        if method in ("kenward-roger", "CR2"):
            keyword = "robust" if method == "CR2" else "df"
            maker = {"survey model": mlstats.survey_model, "meta-analysis": mlstats.meta_analysis}
            if keyword not in inspect.signature(maker.get(kind, mlstats.fit)).parameters:
                return False
            fitted(kind, **{keyword: method})
        elif method == "bootstrap_test":
            mlstats.bootstrap_test(fit, "pre", replicates=2, seed=1)
        elif method == "jackknife":
            mlstats.jackknife(fit)
        elif method == "profile":
            mlstats.profile(fit, [fit.estimates.query("kind == 'fixed'")["term"].iloc[-1]])
        elif not hasattr(type(fit), method):
            mlstats.bootstrap(fit, method, replicates=2, seed=1)
        elif callable(found := getattr(fit, method)):
            found(*arguments.get(method, []))
    except mlstats.InputError:
        return False
    return True


@pytest.mark.parametrize("name", ["inference", "resampling"])
def test_the_table_of_which_fits_have_which_methods(name):
    section = page(f"statistics/{name}.md").partition("## Which fits have them")[2].partition("\n## ")[0]
    headings, *table = rows(section)
    for column, heading in enumerate(headings[1:], 1):
        for kind in heading.strip().lower().split(", "):
            fit = fitted(kind)
            for row in table:
                for method in re.findall("`(.+?)`", row[0]):
                    assert is_offered(method, kind, fit) == (row[column].strip() == "yes"), (method, kind)


def test_the_reference_leaves_out_what_python_s_own_classes_bring():
    assert "Imputations.shifted" in PARTS["python"]() and "Imputations.count" not in PARTS["python"]()


def test_no_page_is_over_two_thousand_words():
    lengths = {
        path.name: len(path.read_text(encoding="utf-8").split()) for path in (ROOT / "docs").rglob("*.md")
    }
    assert {name: words for name, words in lengths.items() if words > 2_000} == {}
