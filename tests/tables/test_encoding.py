import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from botorch_sparsekg._tables import Column, encode

HEAT = [20.5, 40.0, 20.5, 60.0]


def beside_heat(values, name="x", **options):
    return encode(pd.DataFrame({"heat": HEAT, name: values}), **options)


@pytest.mark.parametrize(
    "values",
    [
        [1, 2, 2, 5],
        pd.array([1, 2, 2, 5], dtype="Int64"),
        pd.array([1, 2, 2, 5], dtype="Float32"),
        pd.Series([1, 2.0, "2", Decimal(5)], dtype=object),
        [" 1", "2.", "+2", "0.5e1"],
        pd.to_timedelta([1, 2, 2, 5], unit="s"),
    ],
)
def test_numbers_are_numbers_however_they_are_stored(values):
    encoding = beside_heat(values)
    assert encoding.columns == (Column("heat"), Column("x"))
    assert encoding.X.dtype == torch.float64
    assert encoding.X[:, 1].tolist() == [1, 2, 2, 5]


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        (["b", "a ", None, "a"], ["b", "a", "(blank)", "a"]),
        (["None", "NA", " ", "NA"], ["None", "NA", "(blank)", "NA"]),
        (["1_2", "1_3", "nan", "1_2"], ["1_2", "1_3", "nan", "1_2"]),
        ([True, False, True, True], ["True", "False", "True", "True"]),
        (pd.array([True, None, False, True]), ["True", "(blank)", "False", "True"]),
        (pd.Categorical([3, 1, None, 3], categories=[3, 2, 1]), ["3", "1", "(blank)", "3"]),
    ],
)
def test_categories_keep_their_names_and_blanks_are_a_level(values, shown):
    encoding = beside_heat(values)
    levels = encoding.columns[1].levels
    assert [levels[int(code)] for code in encoding.values[:, 1]] == shown
    assert sorted(levels) == sorted(set(shown))
    assert encoding.basis().categorical_features == (1,)


def test_numbers_listed_as_categorical_are_levels_in_numeric_order():
    assert beside_heat([10, 9, np.nan, 9], categorical="X").columns[1].levels == (
        "(blank)",
        "9",
        "10",
    )


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("molecule", list("abcd"), "identifier"),
        ("Unnamed: 0", [0, 1, 2, 3], "identifier"),
        ("Run No.", [4, 2, 3, np.nan], "identifier"),
        ("plateID", [70, 12, 33, 51], "identifier"),
        ("entry", ["1", "2", "2b", "3"], "identifier"),
        ("Notes", ["", "spilled", "", ""], "notes"),
        ("when", pd.to_datetime(["2024-01-02", None, "2024-01-02", None]), "dates"),
        ("when", ["2.1.2024", "", "3.1.2024", ""], "dates"),
        ("spare", [None] * 4, "empty"),
    ],
)
def test_columns_that_only_label_rows_are_skipped_with_a_reason(name, values, reason):
    encoding = beside_heat(values, name)
    assert encoding.skipped == {name: reason}
    assert encoding.values.tolist() == [[heat] for heat in HEAT]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("cycles", [1, 2, 3, 4]),
        ("carbon number", [1, 2, 3, 4]),
        ("index", [1.33, 1.36, 1.44, 1.5]),
        ("acid", [0, 1, 2, 3]),
        (0, [0, 1, 2, 3]),
    ],
)
def test_a_sweep_is_no_identifier(name, values):
    assert beside_heat(values, name).values[:, 1].tolist() == values


def test_a_name_shared_by_the_repeats_of_a_design_is_an_identifier():
    designs = [(f"d{a}{b}", a, b) for a in range(5) for b in range(5)]
    assert encode(pd.DataFrame(designs * 3, columns=["tag", "a", "b"])).skipped == {
        "tag": "identifier"
    }


def test_names_are_the_feature_when_nothing_else_tells_rows_apart():
    encoding = encode(pd.DataFrame({"id": [1, 2, 3], "drug": list("cab"), "dose": 1.0}))
    assert encoding.columns[0] == Column("drug", ("a", "b", "c"))
    assert encoding.values[:, 0].tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2, "hot", 4], "Row 2, column 'x': 'hot' is not a number"),
        (["rt", "rt", "rt", "60"], "Row 0, column 'x': 'rt' is not a number"),
        ([1, np.nan, 3, 4], "Row 1, column 'x': the cell is blank"),
        (["1", "2", "3", " "], "Row 3, column 'x': the cell is blank"),
        ([1, 2, np.inf, 4], "Row 2, column 'x': the cell holds inf"),
        (["a", [1, 2], "b", "a"], "Row 1, column 'x': a list is neither"),
    ],
)
def test_an_ambiguous_cell_is_named_by_position_whatever_the_index(values, message):
    with pytest.raises(ValueError, match=message) as caught:
        encode(pd.DataFrame({"heat": HEAT, "x": values}, index=list("qqrs")))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (pd.DataFrame({"a": []}), {}, "empty"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), {}, "More than one column is called '1'"),
        (pd.DataFrame({"heat": HEAT}), {"ignore": ["haet"]}, "Did you mean 'heat'"),
        (pd.DataFrame({"heat": HEAT}), {"ignore": ["heat"]}, "No column is left"),
        (pd.DataFrame({"a": HEAT}), {"ignore": ["a"], "categorical": ["a"]}, "both"),
        (pd.DataFrame({"ab": HEAT, "AB": HEAT}), {"ignore": ["Ab"]}, "could mean"),
        (pd.DataFrame({"a": [f"m{i}" for i in range(2001)]}), {}, "'a' has 2,001 categories"),
    ],
)
def test_unusable_tables_are_refused_with_the_cause(frame, options, message):
    with pytest.raises(ValueError, match=message):
        encode(frame, **options)


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=8))
def test_numbers_written_as_text_come_back_exactly(values):
    assert encode(pd.DataFrame({"x": map(repr, values)})).values[:, 0].tolist() == values
