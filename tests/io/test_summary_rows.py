"""Rows of totals and means are found however they are worded, and real rows are left alone."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from tests.io.support import load, note, read, read_text, refusal, values
from tests.support import codes, dataset

NAMES = ["school", "x", "score"]


def pupils(schools=4, size=7, seed=1):
    random = np.random.default_rng(seed)
    rows = schools * size
    return pd.DataFrame(
        {
            "pupil": [f"P{number}" for number in range(rows)],
            "school": np.repeat([f"S{number}" for number in range(schools)], size),
            "x": random.integers(0, 9, rows).astype(float),
            "score": random.normal(500, 80, rows).round(),
        }
    )


def summary(frame, statistic, **labels):
    return pd.DataFrame(
        [{"pupil": None, "school": None, **labels, **frame[["x", "score"]].agg(statistic).round(2)}]
    )


def with_subtotals(frame, statistic, pupil, school, above=False):
    parts = []
    for name, own in frame.groupby("school", sort=False):
        row = summary(own, statistic, pupil=pupil, school=school and school.format(name))
        parts += [row, own] if above else [own, row]
    return pd.concat(parts, ignore_index=True)


def assert_found(folder, whole, frame, names=NAMES):
    text = whole.to_csv(index=False)
    assert "summary_rows: drop" in refusal(read_text, folder, text, names)
    assert values(read_text(folder, text, names, summary_rows="drop"), "score") == list(frame["score"])


@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize("statistic", ["mean", "sum"])
@pytest.mark.parametrize(
    ("pupil", "school"),
    [
        ("Class average", "{}"),
        ("Meðaltal", "{}"),
        ("P999", "{}"),
        (None, "{} Average"),
        (None, "Samtals {}"),
        ("Samtals", None),
        (None, None),
    ],
)
def test_subtotals_in_any_words(tmp_path, pupil, school, statistic, above):
    assert_found(tmp_path, with_subtotals(pupils(), statistic, pupil, school, above), pupils())


@pytest.mark.parametrize("schools", [3, 1200])
@pytest.mark.parametrize("at_top", [False, True])
@pytest.mark.parametrize(
    ("statistic", "word"), [("mean", "Meðaltal"), ("sum", "Samtals"), ("mean", "All schools")]
)
def test_one_summary_at_either_end(tmp_path, statistic, word, at_top, schools):
    frame = pupils(schools)
    parts = [frame, summary(frame, statistic, school=word)]
    whole = pd.concat(parts[::-1] if at_top else parts)
    assert_found(tmp_path, whole[NAMES], frame, ["school", "score"])


@pytest.mark.parametrize("word", ["Average", "Count", "Max", "StdDev", "Total"])
def test_excels_subtotals_and_grand_total(tmp_path, word):
    statistic = {"Average": "mean", "StdDev": "std", "Total": "sum"}.get(word, word.lower())
    rows = with_subtotals(pupils(), statistic, None, "{} " + word)
    whole = pd.concat([rows, summary(pupils(), statistic, school=f"Grand {word}")])
    assert_found(tmp_path, whole[NAMES], pupils())


def test_subtotals_within_subtotals_and_several_statistics(tmp_path):
    frame = pupils(6)
    parts = []
    for _, area in frame.groupby(frame.index // 21):
        for name, own in area.groupby("school"):
            for word, statistic in (
                ("Class mean", "mean"),
                ("Median", "median"),
                ("SD", "std"),
                ("N", "count"),
            ):
                own = pd.concat([own, summary(own[:7], statistic, pupil=word, school=name)])
            parts.append(own)
        parts.append(summary(area, "mean", pupil="District average"))
    assert_found(tmp_path, pd.concat([*parts, summary(frame, "mean", pupil="Overall")]), frame)


def test_subtotals_throughout_a_long_table(tmp_path):
    frame = pupils(300, 25)
    assert_found(tmp_path, with_subtotals(frame, "mean", "Meðaltal", "{}"), frame)


def _fixed(frame, path):
    path.write_text("".join(f"{school:8}{x:8}{score:9}\n" for school, x, score in frame.to_numpy()))


WRITERS = {
    "d.parquet": pd.DataFrame.to_parquet,
    "d.xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="xlsxwriter"),
    "d.sav": pyreadstat.write_sav,
    "d.dta": pyreadstat.write_dta,
    "d.xpt": pyreadstat.write_xport,
    "d.rds": lambda frame, path: rdata.write_rds(path, frame.astype({"school": object})),
    "d.dat": _fixed,
}


@pytest.mark.parametrize("name", WRITERS)
def test_in_every_format(tmp_path, name):
    parts = [with_subtotals(pupils(), "mean", None, "Mean"), summary(pupils(), "sum", school="Total")]
    WRITERS[name](pd.concat(parts, ignore_index=True)[NAMES], tmp_path / name)
    keys = {"layout": {"school": [1, 8], "x": [9, 16], "score": [17, 25]}} if name == "d.dat" else {}
    assert "totals or means" in refusal(read, tmp_path / name, **keys)
    assert values(read(tmp_path / name, summary_rows="drop", **keys), "score") == list(pupils()["score"])
    assert len(read(tmp_path / name, summary_rows="keep", **keys).frame) == 33


def test_a_code_labelled_total(tmp_path):
    frame = pd.DataFrame({"school": [1, 1, 2, 2, 3], "score": [52, 41, 60, 48, 50.25]})
    pyreadstat.write_sav(frame, tmp_path / "d.sav", variable_value_labels={"school": {3: "Mean"}})
    assert "row 5 (Mean, 50.25)" in refusal(read, tmp_path / "d.sav", hierarchy="school")


def test_a_filter_may_remove_them_or_keep_only_them(tmp_path):
    with_subtotals(pupils(), "mean", "Class average", "{}").to_csv(tmp_path / "d.csv", index=False)

    def filtered(condition):
        analysis = "analyses: {a: {kind: summary_table, data: d, outcome: score, design: {method: taylor}}}"
        return load(tmp_path, f'data: {{d: {{path: d.csv, filter: "{condition}"}}}}\n{analysis}')["d"]

    assert values(filtered("pupil != 'Class average'"), "score") == list(pupils()["score"])
    assert len(filtered("pupil == 'Class average'").frame) == 4
    assert "summary_rows: drop" in refusal(filtered, "x > 0")


def test_averages_that_do_not_add_up_are_noted(tmp_path):
    whole = with_subtotals(pupils(), "mean", "Class average", "{}")
    whole.loc[whole["pupil"] == "Class average", ["x", "score"]] += 1.37
    data = read_text(tmp_path, whole.to_csv(index=False), NAMES)
    assert "rows 9 (Class average" in note(data, "possible_summary_row")


@pytest.mark.parametrize("school", ["All Saints", "Media Academy", "Mean Street", "Total Learning", "Max"])
def test_a_last_pupil_with_gaps_is_a_pupil(tmp_path, school):
    text = pupils()[NAMES].assign(a=1, b=2, c=3).to_csv(index=False) + f"{school},1,533,,,\n"
    data = read_text(tmp_path, text, NAMES)
    assert (len(data.frame), codes(data)) == (29, [])


def sound(seed):
    """Simulated data with what might pass for summaries: imputed means, short series, words, gaps."""
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 7, random.choice([5, 40])) if seed % 2 else np.full(random.choice([4, 30]), 3)
    group = np.repeat(np.arange(len(sizes)), sizes)
    rows = sizes.sum()
    score = random.normal(50, 10, rows).round(random.integers(0, 3))
    imputed = random.normal(size=rows)
    imputed[[0, -1]] = imputed[1:-1].mean()
    frame = pd.DataFrame({"school": [f"S{number}" for number in group], "score": score, "imputed": imputed})
    return frame.assign(
        school=frame["school"].mask(random.random(rows) < 0.03),
        wave=frame.groupby("school").cumcount() + 1,
        item=random.integers(1, 6, rows),
        passed=random.integers(0, 2, rows),
        context=frame.groupby("school")["score"].transform("mean"),
        centred=score - frame.groupby("school")["score"].transform("mean"),
        rating=random.choice(["Below average", "Average", "Above average"], rows),
    )


def test_sound_data_is_left_alone(tmp_path):
    for seed in [*range(14), 125, 176, 191, 284]:
        frame = sound(seed)
        for names in (["*"], ["school", "rating", "wave", frame.columns[1 + seed % 7]]):
            data = read_text(tmp_path, frame.to_csv(index=False), names)
            assert (len(data.frame), codes(data)) == (len(frame), []), seed


@pytest.mark.parametrize("name", ["star", "sleepstudy", "exam", "egsingle", "chem97"])
def test_real_data_is_left_alone(tmp_path, name):
    frame = dataset(name)
    data = read_text(tmp_path, frame.to_csv(index=False))
    assert (len(data.frame), codes(data)) == (len(frame), [])
