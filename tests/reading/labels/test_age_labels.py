import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesmort.data import ages
from bayesmort.reading.labels.age_labels import band, standardize

SPELLINGS = {
    "0": ["unter 1 Jahr", "Y_LT1", "<1", "Less than 1 year", "0 years", "00"],
    "7": ["7-Jährige", "Y7", "7 Jahre", "7.0", "age 7"],
    "0-64": ["0-64", "00–64", "0 to 64 years", "unter 65", "<=64", "[0, 65)", "0_64", "0 64"],
    "20-39": ["Y20-39", "From 20 to 39 years", "20 bis unter 40 Jahre", "AG 20-39 Jahre", "20..39"],
    "85+": [
        "85 u. mehr",
        "Y_GE85",
        "85 Jahre und älter",
        "85-Inf",
        "≥85",
        "85 and over",
        "85-",
        "85-999",
        "ab 85",
        "85 years or over",
        ">84",
    ],
    "total": ["Insgesamt", "TOTAL", "All ages", "00+"],
    "unknown": ["UNK", "Alter unbekannt", "Not stated"],
}


@pytest.mark.parametrize(
    ("text", "label"), [(t, k) for k, texts in SPELLINGS.items() for t in texts]
)
def test_spellings(text, label):
    assert standardize([text]) == {text: label}


@pytest.mark.parametrize("text", ["", "old", "74-65", "2020", "05-Sep", "1.5", "<0", "3 months"])
def test_not_ages(text):
    assert band(text) is None


@given(
    st.sets(st.integers(1, 20).map(lambda n: 5 * n), min_size=1),
    st.sampled_from([("{}-{}", 1), ("{}-{}", 0), ("Y{}-{}", 1), ("{} bis unter {} Jahre", 0)]),
    st.sampled_from(["{}+", "Y_GE{}", "{} u. mehr", "over {}"]),
)
def test_any_partition_is_recovered(limits, closed, opened):
    bands = list(itertools.pairwise([0, *sorted(limits), math.inf]))
    pattern, less = closed
    texts = [pattern.format(a, b - less) for a, b in bands[:-1]] + [opened.format(bands[-1][0])]
    if len(bands) == 2 and opened == "over {}" and closed == ("{}-{}", 0):
        bands = [(0, bands[0][1] + 1), (bands[0][1] + 1, math.inf)]  # 0-65, over 65: as written
    spelled = standardize(texts)
    assert [ages.bounds(spelled[text]) for text in texts] == bands


@given(st.text(max_size=10) | st.text("0123456789-+<>=_ Y", max_size=8))
def test_whatever_is_read_is_a_valid_band(text):
    found = band(text)
    assert found is None or ages.bounds(ages.label(found.lower, found.upper)) == found[:2]


def test_first_ages_of_an_abridged_table():
    assert list(standardize(["0", "1", "5", "10"]).values()) == ["0", "1-4", "5-9", "10+"]
    assert list(standardize(["0", "1", "2"]).values()) == ["0", "1", "2"]


def test_single_years_with_exclusive_limits():
    assert list(standardize(["0-1", "1-2", "2-3"]).values()) == ["0", "1", "2"]
