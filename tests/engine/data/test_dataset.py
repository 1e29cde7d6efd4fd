import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharestat.engine import Dataset, ShareError
from sharestat.engine.base.whole_files import whole_file, write_text
from sharestat.engine.data.column import Column, Meta
from sharestat.engine.data.groups import Groups
from sharestat.engine.data.missing import plain, ranked, tagged, tags, unranked
from sharestat.engine.data.narrow import Narrow


def test_missing_values_keep_their_kind_and_order():
    values = np.array([tagged(2), 1e300, tagged(0), -3.0, tagged(26), tagged(400)])
    assert tags(values[np.argsort(ranked(values))]).tolist() == [-1, -1, 0, 2, 26, 400]
    assert tags(unranked(ranked(values))).tolist() == tags(values).tolist()
    assert tags(plain(values + 1)).tolist() == [0, -1, 0, -1, 0, 0]
    column = Column(values)
    assert column.keys(column.factor[1]) == [-3, 1e300, ".", ".b", ".z", ".400"]


@given(
    st.lists(
        st.tuples(
            st.sampled_from([-1.0, 0.0, -0.0, 2.5, 1e12]),
            st.text("ab", max_size=2),
            st.integers(0, 9000),
            st.booleans(),
        )
    )
)
def test_groups_are_those_of_pandas(rows):
    frame = pd.DataFrame(rows, columns=["a", "b", "c", "use"]).astype(
        {"a": float, "b": "str", "c": float, "use": bool}
    )
    groups = Groups.of(Dataset.of(frame), ["a", "b", "c"], frame.use.to_numpy())
    expected = frame[frame.use].assign(a=frame.a + 0.0).groupby(["a", "b", "c"])
    assert groups.codes[frame.use].tolist() == expected.ngroup().dropna().tolist()
    assert (groups.codes[~frame.use] == groups.size).all()
    assert groups.counts.tolist() == expected.size().tolist()


def test_pandas_types_convert_without_loss():
    frame = pd.DataFrame(
        {
            "id": [2**60 + 1, 2**60 + 2],
            "n": pd.array([1, None], dtype="Int64"),
            "flag": [True, False],
            "text": ["a", None],
            "rank": pd.Categorical(["high", "low"], ["low", "high"], ordered=True),
            "day": pd.to_datetime(["1960-01-02", None]),
        }
    )
    data = Dataset.of(frame)
    assert data["id"].values.tolist() == [str(2**60 + 1), str(2**60 + 2)]
    assert data["n"].missing.tolist() == data["text"].missing.tolist() == [False, True]
    assert data["flag"].values.tolist() == [1, 0]
    assert data["rank"].describe(data["rank"].values[0]) == "high"
    assert data["day"].values[0] == 86_400_000
    assert pickle.loads(pickle.dumps(Dataset.of(frame)))["flag"].values.tolist() == [1, 0]


def test_a_later_change_to_the_frame_does_not_reach_the_dataset():
    frame = pd.DataFrame({"x": [1.0, 2.0], "y": [1.0, 2.0]})
    data = Dataset.of(frame)
    assert data["x"].values[0] == 1
    frame.loc[0, ["x", "y"]] = 9
    assert data["x"].values[0] == data["y"].values[0] == 1


def test_labels_survive_a_visit_to_pandas():
    data = Dataset.of(
        {"sex": Column([2, 1, tagged(1)], Meta("Sex", {1.0: "Man", 2.0: "Woman", ".a": "Refused"}))}
    )
    assert data.to_pandas(labels=True).sex.tolist()[:2] == ["Woman", "Man"]
    back = Dataset.of(data.to_pandas().iloc[::-1])["sex"]
    assert [back.describe(key) for key in back.keys(back.values)] == ["Refused", "Man", "Woman"]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.txt"
    write_text(path, "old", replace=False)
    with pytest.raises(ShareError, match="already exists"):
        write_text(path, "new", replace=False)
    for fault, seen in (
        (OSError(28, "No space left on device"), ShareError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ):
        with pytest.raises(seen), whole_file(path, replace=True) as scratch:
            scratch.write_text("half")
            raise fault
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("kept.txt", "old")]


def test_bytes_that_are_read_again_and_again_are_widened_a_few_times_only(monkeypatch):
    made, per_row = [], Narrow.per_row
    monkeypatch.setattr(Narrow, "per_row", lambda *given: made.append(1) or per_row(*given))
    columns = [Column(Narrow(np.zeros(3, dtype=np.uint8), np.array([7.0]))) for _ in range(30)]
    assert {column.values[0] for _ in range(20) for column in columns} == {7}
    assert len(made) <= 3 * 30
