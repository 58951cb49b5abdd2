import numpy as np
import pandas as pd
import pytest

import jaxorder as jo
from jaxorder.errors import InputError
from jaxorder.tables.correlation import read_correlation

SKUS = ["A", "007", "C"]
MATRIX = [[1, 0.6, -0.2], [0.6, 1, 0], [-0.2, 0, 1]]


@pytest.fixture
def read(tmp_path):
    def read(text, skus=SKUS):
        (tmp_path / "r.csv").write_text(text.replace("|", "\n"))
        return read_correlation(tmp_path / "r.csv", skus)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "sku,A,007,C|A,1,.6,-.2|007,.6,1,0|C,-.2,0,1",
        ",C,A,007|007,0,.6,1|C,1,-.2,0|A,-.2,1,.6",
        ",A,007,C|A,1|007,.6,1|C,-.2,0,1",
        "sku,A,007,C|A,1,,|007,.6,1,|C,-.2,0,1",
        "sku,A,007,C|A,1,.6,-.2|007,,1,0|C,,,1",
        ",A,007,C|A,,,|007,.6,,|C,-.2,0,",
        ",A,007|007,.6,|C,-.2,0",
        "Style;a;007;c|A;1;0,6;-0,2|007;0,6;1;0|C;-0,2;0;1",
        "name,sku,A,X,007,C|a,A,1,?,.6,-.2|x,X,?,?,?,?|b,007,.6,?,1,0|c,C,-.2,?,0,1",
    ],
)
def test_layouts(read, text):
    assert read(text).tolist() == MATRIX


def test_a_singular_matrix_from_pandas():
    history = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 9)), columns=list("ABCDEFGHI"))
    matrix = read_correlation(history.corr(), list("IHGFEDCBA"))
    np.testing.assert_allclose(matrix, np.corrcoef(history.to_numpy().T[::-1]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sku,A,007|A,1,.6|007,.6,1", 'no row or column for 1 of the 3 products: "C"'),
        ("A,007,C|1,.6,-.2|.6,1,0|-.2,0,1", "Put the skus down the first column"),
        ("sku,A,007,C|A,1,,|007,.6,1,|C,,0,1", 'no correlation between "A" and "C"'),
        (",A,007,C|A,1,,|007,.6,1,|Cee,0,0,1", 'no row for "C"'),
        ("sku,A,007,C|A,4,,|007,.6,1,|C,0,0,1", 'row 2 .*column "A": 4 .*covariances'),
        ("sku,A,007,C|A,1,,|007,60,1,|C,0,0,1", 'row 3 .sku "007".*"A": 60 is outside'),
        ("sku,A,007,C|A,1,.5,|007,.6,1,|C,0,0,1", "0.6 differs from its mirror image, 0.5"),
        ("sku,A,007,C|A,1,,|007,high,1,|C,0,0,1", 'row 3 .*"high"'),
        ("sku,A,007,C|A,1,,|007,.6,1,|C,0,0,1|C,0,0,1", "row 5 .*repeats row 4"),
        ("sku,A,007,C,C|A,1,,,|007,.6,1,,|C,0,0,1,1", "one column"),
    ],
)
def test_bad_matrices(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_remedy_for_impossible_correlations_works(read):
    text = "sku,A,007,C|A,1,,|007,{0},1,|C,{0},-{0},1"
    with pytest.raises(InputError, match=r"off the diagonal by 0\.555"):
        read(text.format(0.9))
    jo.Correlated(jo.Normal(9, 1), read(text.format(0.9 * 0.555)))
