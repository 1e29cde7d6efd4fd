import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.arguments import as_variable, row_mask
from sharestat.engine.data.categories import coded_like
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.data.labels import set_labels
from sharestat.engine.data.stacked import Imputations, marked
from sharestat.engine.describe.classical import ttest
from sharestat.engine.describe.summaries import summarize

SEX = {1.0: "Male", 2.0: "Female"}


@pytest.fixture
def typed():
    return pd.DataFrame(
        {
            "edu": pd.Categorical(["low", "high", None], ["low", "mid", "high"], ordered=True),
            "region": pd.Categorical(["b", "a", None]),
            "size": pd.Categorical([10, 30, 10]),
            "when": pd.to_datetime(["2020-03-01", None, "1900-01-01"]),
            "local": pd.date_range("2020-01-01", periods=3, tz="Europe/Rome"),
            "id": [1, 2, 3],
            "long": [2**60, 2**60 + 1, 5],
            "n": pd.array([1, None, 3], dtype="Int8"),
            "single": np.float32([0.1, np.nan, 3]),
            "flag": [True, False, True],
            "maybe": pd.array([True, None, False]),
            "text": ["a", None, "c"],
        },
        index=["x", "y", "z"],
    )


@pytest.fixture
def people():
    frame = pd.DataFrame({"id": range(60), "sex": [1, 2, 2] * 20, "age": np.arange(60) * 7 % 31})
    return set_labels(frame, variables={"sex": "Sex"}, values={"sex": SEX})


def test_columns_come_back_as_they_came_also_after_selecting_rows(typed):
    data, rows = Dataset.of(typed), np.array([2, 0, 1, 2])
    pd.testing.assert_frame_equal(data.to_pandas(), typed)
    pd.testing.assert_frame_equal(data.take(rows).to_pandas(), typed.iloc[rows])


def test_values_that_no_longer_fit_their_type_come_back_as_doubles(typed):
    changed = Dataset.of(typed).assign({"id": [1.5, 2, 3], "flag": [0, 2, 1], "size": [1, 2, 3]}).to_pandas()
    assert changed[["id", "flag", "size"]].to_numpy().T.tolist() == [[1.5, 2, 3], [0, 2, 1], [1, 2, 3]]


def test_dates_on_request():
    data = Dataset.of({"day": Column([1, np.nan], Meta(format="%td"))})
    frame = data.to_pandas(dates=True)
    assert frame.day[0] == pd.Timestamp("1960-01-02")
    assert Dataset.of(frame)["day"].values[0] == data.to_pandas().day[0] == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.sex == 2,
        lambda f: f.sex - 1,
        lambda f: 3 - f.sex,
        lambda f: f.sex.clip(upper=1),
        lambda f: f.sex.map({1: "m", 2: "f"}),
    ],
)
@pytest.mark.parametrize("way", ["whole", "part", "renumbered", "both", "pickled"])
def test_a_recoded_column_loses_its_value_labels(people, change, way):
    frame = {
        "whole": people,
        "part": people[people.age > 9],
        "renumbered": people.sort_values("age").reset_index(drop=True),
        "both": people[people.age > 9].reset_index(drop=True).assign(age=0),
        "pickled": pickle.loads(pickle.dumps(people)),
    }[way]
    assert Dataset.of(frame)["sex"].meta.value_labels == SEX
    assert Dataset.of(frame.assign(sex=change(frame)))["sex"].meta == Meta("Sex")


def test_corrections_and_missing_values_keep_the_labels(people):
    people.loc[0, "sex"] = 2
    people["sex"] = people.sex.where(people.age > 5)
    assert Dataset.of(people)["sex"].meta.value_labels == SEX


def test_labels_and_characteristics_go_through_parquet(people, tmp_path):
    marked = Dataset(Dataset.of(people).columns, 60, characteristics={"_dta[note]": "kept"})
    marked.to_pandas().head().to_parquet(tmp_path / "a.parquet")
    back = Dataset.of(pd.read_parquet(tmp_path / "a.parquet"))
    assert back["sex"].meta.value_labels == SEX
    assert back.characteristics == Dataset.of(marked.to_pandas(labels=True)).characteristics
    assert back.characteristics == {"_dta[note]": "kept"}


def test_labels_must_suit_the_variable(people):
    with pytest.raises(ShareError, match="sex holds numbers"):
        set_labels(people, values={"sex": {"Male": 1}})


def test_a_mask_and_a_weight_go_by_their_index():
    frame = pd.DataFrame({"y": [10.0, 20, 30, 40], "w": [1, 1, 1, 3]})
    turned = frame.iloc[:0:-1]
    assert summarize(turned, "y", where=frame.y > 25, weight=frame.w * 2).values["estimate"][0] == 37.5
    assert as_variable(Dataset.of(turned), frame.w, "weight")[1] == "w"
    with pytest.raises(ShareError, match="index is not that of the data"):
        row_mask(Dataset.of(turned.reset_index(drop=True)), frame.y > 25)


def test_a_missing_condition_selects_no_row_and_other_values_are_refused():
    data = Dataset(rows=3)
    for mask in ([True, None, False], pd.Series([True, None, False], dtype="boolean"), [1, np.nan, 0]):
        assert row_mask(data, mask).tolist() == [True, False, False]
    for wrong in ([2, 1, 0], "age > 50", [True], True, ["a", "b", "c"]):
        with pytest.raises(ShareError, match="True or False for each of 3 rows"):
            row_mask(data, wrong)


def test_arrow_tables_keep_long_ids_dates_and_ordered_categories():
    edu = pa.DictionaryArray.from_arrays([1, 0], ["low", "high"], ordered=True)
    data = Dataset.of(
        pa.table({"id": [2**60 + 1, None], "day": pa.array([0, None], pa.date32()), "edu": edu})
    )
    assert data["id"].values.tolist() == [str(2**60 + 1), ""]
    assert data["day"].values[0] == 3653 * 86_400_000
    assert data["edu"].describe(data["edu"].values[0]) == "high"


def test_polars_frames_and_masks():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"y": [1, 2, None], "e": pl.Series(["b", "a", "b"], dtype=pl.Enum(["b", "a"]))})
    frame = frame.with_columns(
        t=pl.col("e").cast(pl.String), c=pl.col("e").cast(pl.String).cast(pl.Categorical)
    )
    data = Dataset.of(frame)
    assert data["e"].values.tolist() == [1, 2, 1]
    assert data["t"].values.tolist() == data["c"].values.tolist() == ["b", "a", "b"]
    assert summarize(frame, "y", where=frame["y"] > 1).values["estimate"][0] == 2
    with pytest.raises(ShareError, match="collect"):
        Dataset.of(frame.lazy())


def test_categories_are_matched_by_name(typed):
    for edu in (pd.Categorical(["high", "other"], ordered=True), ["high", "other"]):
        matched = coded_like(Dataset.of(pd.DataFrame({"edu": edu})), Dataset.of(typed), ["edu"])
        np.testing.assert_array_equal(matched["edu"].values, [3, np.nan])


def test_positions_of_categories_get_a_note(typed):
    assert [note.kind for note in summarize(typed, ["edu", "size"]).notes] == ["category positions"]
    assert not summarize(typed, "size").notes


def test_a_frame_of_imputations_is_no_larger_sample():
    stack = Dataset.of({"m": [1, 1, 2, 2], "id": [1, 2, 1, 2], "y": [1, 2, 1, 4]})
    frame = marked(stack, Imputations(variable="m", ids=("id",))).to_pandas()
    assert summarize(frame, "y").values["sum"][0] == 4
    with pytest.raises(ShareError, match="stacked imputations"):
        ttest(frame, "y")
