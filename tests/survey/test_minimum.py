"""The reporting minimum counts pupils, and reaches every figure that rests on too few."""

import numpy as np
import pandas as pd
import pytest

from mlstats.errors import InputError
from tests.command import run_directly, stored
from tests.survey.support import PAIRED, assessment, figures, tabulate


def pupils():
    data = assessment()
    return data.assign(id=data.index, rare=data.index.isin(range(0, 1200, 100)))


@pytest.mark.parametrize(
    ("names", "design"),
    [
        ({}, PAIRED | {"pupil": "id"}),
        ({"id": "idstud"}, PAIRED | {"preset": "timss-2011"}),
    ],
)
def test_a_pupil_with_two_links_counts_once(names, design):
    data = pupils().rename(columns=names)
    links, once = (tabulate(each, design, by="rare", minimum=20) for each in (pd.concat([data, data]), data))
    assert links.iloc[1][["n", "flag"]].tolist() == [12, "too_few"]
    pd.testing.assert_frame_equal(links, once)


def test_pupil_ids_may_start_again_in_each_school():
    data = assessment().assign(id=lambda data: data.groupby("school").cumcount())
    assert tabulate(data, PAIRED | {"pupil": "id"})["n"][0] == len(data)


def test_components_of_links_do_not_depend_on_the_pupil_id():
    links = pd.concat([pupils(), pupils()])
    named, plain = (
        tabulate(links, own, statistics="components") for own in (PAIRED | {"pupil": "id"}, PAIRED)
    )
    np.testing.assert_array_equal(figures(named), figures(plain))


def test_the_data_set_s_id_counts_pupils_after_a_join(tmp_path):
    data = pupils()
    data.to_parquet(tmp_path / "pupils.parquet")
    pd.concat([data[["id"]].assign(teacher=each) for each in (1, 2)]).to_csv(
        tmp_path / "links.csv", index=False
    )
    text = f"""
data:
  links: {{path: links.csv}}
  pupils: {{path: pupils.parquet, id: id, join: {{data: links, on: id, many: true}}}}
analyses:
  t: {{kind: summary_table, data: pupils, outcome: read1, design: {PAIRED}, by: rare, minimum: 20}}
"""
    assert run_directly(tmp_path, text) == 0
    assert stored(tmp_path, "summary").iloc[1][["n", "flag"]].tolist() == [12, "too_few"]


@pytest.mark.parametrize(
    ("terms", "withheld"),
    [
        ("kind + stratum", ["kind[c]"]),
        ("dummy + sex", ["dummy"]),
        ("factor(kind, ref='c') + sex", ["Intercept", "kind[a]", "kind[b]"]),
        ("kind * read2", ["kind[c]", "kind[c]:read2"]),
    ],
)
def test_a_term_that_rests_on_a_small_category_is_withheld(terms, withheld):
    data = pupils()
    data = data.assign(
        kind=np.where(data["rare"], "c", np.where(data["id"] % 2, "a", "b")), dummy=1 * data["rare"]
    )
    table, whole = (tabulate(data, statistics=f"regression({terms})", minimum=least) for least in (13, 12))
    hidden = (table["flag"] == "too_few").to_numpy()
    assert table["term"][hidden].tolist() == withheld and (whole["flag"] == "").all()
    assert np.isnan(figures(table)[hidden]).all()
    np.testing.assert_array_equal(figures(table)[~hidden], figures(whole)[~hidden])


def test_a_category_is_counted_in_each_cell():
    data = pupils().assign(x=lambda data: data["rare"] | ((data["girl"] == 1) & (data["id"] % 2 == 0)))
    table = tabulate(data, by="sex", differences="sex", statistics="regression(x)", minimum=20)
    assert table.loc[table["term"] == "x[True]", "flag"].tolist() == ["too_few", "", "too_few"]


def test_a_pupil_id_is_refused_as_by():
    with pytest.raises(InputError, match="looks like a pupil id"):
        tabulate(pupils(), by="id")
    with pytest.raises(InputError, match="looks like a pupil id"):
        tabulate(pd.concat([pupils(), pupils()]), PAIRED | {"pupil": "id"}, by="id")
