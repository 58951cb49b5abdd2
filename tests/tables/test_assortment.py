"""A product table gives the costs and laws that it states, and a plan reads back."""

import io

import jax
import numpy as np
import polars as pl
import pytest
from scipy import stats

import jaxorder as jo
from jaxorder.errors import InputError
from jaxorder.tables import read_assortment, read_column
from jaxorder.tables.write import TABLE_SUFFIXES, encode_table

MIXED = """sku,price,cost,distribution,mean,sd,low,mode,high,a,b
A,10,4,Uniform,,,20,,60,,
B,11,4,,100,10,,,,,
C,12,4,triangular,,,0,30,40,,
D,13,4,uniform,,,5,,15,,
E,14,4,Normal,50,5,,,,,
"""


def table(text):
    return pl.read_csv(io.StringIO(text), infer_schema=False)


def test_usual_headers():
    read = jo.tables.read_assortment(
        table(
            "Style,Colour,Sell Price ($),landed_cost,In-season cost,SALVAGE VALUE,current stock,"
            "Forecast Mean,Std. Dev.\n007,red,10,4,inf,1,3,100,20"
        )
    )
    assert read.skus == ["007"]
    expected = jo.Products([4], [np.inf], [10], [-1], [3], price=[10]), jo.Normal([100], [20])
    np.testing.assert_equal(
        *jax.device_get(list(map(jax.tree.leaves, [expected, (read.products, read.demand)])))
    )
    assert '"landed_cost" as cost' in read.notes[-1]
    assert 'Ignored "Colour"' in read.notes[-1]
    assert not read.warnings


def test_the_models_own_names():
    text = "sku,off_season_cost,shortage_cost,goodwill,disposal_cost,holding_cost\nA,4,9,2,1,0.5"
    read = read_assortment(table(text), need_demand=False)
    assert [each.item() for each in jax.tree.leaves(read.products)] == [4, 4, 11, 1, 0, 0.5]
    assert read.demand is None


def test_column_settles_rivals_and_strangers():
    frame = table("Item,price,cost,Unit Cost,mu,Standard Deviation (x2)\nA,10,4,5,100,20")
    with pytest.raises(InputError, match=r'(?s)"cost", "Unit Cost".*--column cost=.*--column sd='):
        read_assortment(frame)
    read = read_assortment(frame, columns={"cost": "unit cost", "sd": "Standard Deviation (x2)"})
    assert (read.products.off_season_cost.item(), read.demand.sd.item()) == (5, 20)
    with pytest.raises(InputError, match='"sdev" is not a field'):
        read_assortment(frame, columns={"sdev": "mu"})


def test_all_problems_come_at_once_each_in_its_place(tmp_path):
    (tmp_path / "buy.csv").write_text(
        "Fall\nsku,price,cost,Salvage,mean,sd,distribution\nA,10,4,1,100,-2,\n\nB,ten,4,1,9,1,\n"
        "C,10,4,5.00,100,2,\nA,10,4,1,100,2,weibull\nE,10,4,1,100,2,negative binomial\n,9,4,1,9,1,"
    )
    with pytest.raises(InputError) as caught:
        read_assortment(tmp_path / "buy.csv")
    starts = [
        'row 3 (sku "A"), column "sd": "-2" is not',
        'row 5 (sku "B"), column "price": "ten" is not',
        'row 6 (sku "C"), column "Salvage": "5.00" is not below the cost',
        'row 7 (sku "A"), column "distribution": "weibull" is not a law',
        'row 7 (sku "A"), column "sku": this sku is also in row 3',
        'row 8 (sku "E"), column "sd": "2" gives a variance below',
        'row 9, column "sku": the sku is blank',
    ]
    for problem, start in zip(sorted(caught.value.problems), starts, strict=True):
        assert problem.startswith(f"{tmp_path / 'buy.csv'}, {start}")


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ("Price (USD),cost_eur,x,y", "different currencies"),
        ("price,cost,salvage,disposal_cost", "both salvage and disposal_cost"),
        ("price,x,cost,off_season_cost", "could each be cost"),
    ],
)
def test_columns_that_contradict_each_other(headers, cause):
    with pytest.raises(InputError, match=cause):
        read_assortment(table(f"sku,{headers}\nA,9,4,1,1"), need_demand=False)


def test_warnings():
    # Φ(−100/60) is 4.8%, and Φ(−100/61) is 5.1%.
    text = "sku,price,cost,on_hand,Salvage %,mean,sd,law\nA,9,4,,5,100,60,\nB,9,4,1,5,100,61,"
    blank, negative, missed = read_assortment(table(text + "\nC,9,4,1,5,100,99,gamma")).warnings
    assert 'blank as 0 for "A"' in blank
    assert 'below zero (up to 5%) for "B",' in negative
    assert '--column salvage="Salvage %"' in missed


def test_every_law_gets_its_own_parameters():
    more = "F,9,4,Log-normal,7,2,,,,,\nG,9,4,gamma,8,3,,,,,\nH,9,4,Poisson,9,,,,,,\n"
    more += "I,9,4,negative_binomial,6,4,,,,,\nJ,9,4,beta,,,10,,20,2,3\n"
    demand = read_assortment(table(MIXED + more)).demand
    kinds = [type(part).__name__ for part in demand.parts]
    assert [kinds[at] for at in (1, 2, 3, 4)] == [
        "LogNormal",
        "Gamma",
        "NegativeBinomial",
        "Poisson",
    ]
    assert len(kinds) == 8
    mean, sd = jax.jit(lambda law: (law.mean, law.sd))(demand)
    np.testing.assert_allclose(mean, [40, 100, 70 / 3, 10, 50, 7, 8, 9, 6, 14], rtol=1e-6)
    np.testing.assert_allclose(sd[4:], [5, 2, 3, 3, 4, 2], rtol=1e-6)


def test_interleaved_laws_stay_in_table_order():
    read = read_assortment(table(MIXED))
    laws = [stats.uniform(20, 40), stats.norm(100, 10), stats.triang(0.75, 0, 40)]
    laws += [stats.uniform(5, 10), stats.norm(50, 5)]
    ratios = 1 - 4 / np.arange(10, 15)
    levels = np.array([law.ppf(ratio) for law, ratio in zip(laws, ratios, strict=True)])
    index, scores = np.array([4, 0, 2]), stats.norm.ppf(ratios)

    @jax.jit
    def figures(law):
        return law.quantile(ratios), law.cdf(levels), law.take(index).sampler()(scores[index])

    for found, expected in zip(figures(read.demand), (levels, ratios, levels[index]), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5)
    np.testing.assert_allclose(jo.solve_each(read.products, read.demand, 0).order, levels, 1e-5)


def test_a_forecast_and_a_correlation_are_joined_on_sku():
    products = table("sku,price,cost,mean,sd\nA,9,4,50,5\nB,9,4,60,5")
    history = table("B,A\n1,2\n3,4")
    assert read_assortment(products, forecast=history).demand.values.tolist() == [[2, 1], [4, 3]]
    matrix = table("sku,B,A\nB,1,0.5\nA,0.5,1")
    assert read_assortment(products, correlation=matrix).demand.correlation[0, 1] == 0.5
    with pytest.raises(InputError, match="Leave out --correlation"):
        read_assortment(products, forecast=history, correlation=0.3)


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_a_written_plan_reads_back(tmp_path, suffix):
    skus = ["00412", "412", "1E5", "=SUM(A1)", "'=SUM(A1)", "-5", "@x", 'a,"b";c', "x\ny", "NA"]
    skus += ["<r>é</r>", "_x000D_", "a", "A", "true", "Total"]
    orders = [*[1] * 14, 1200, 1214]
    path = tmp_path / f"plan{suffix}"
    plan = pl.DataFrame({"sku": skus, "order": orders, "newsvendor_order": 3})
    path.write_bytes(encode_table(plan, path, {"capacity": 5, "units": 9}))
    assert read_column(path, skus[::-1], "order").tolist() == orders[::-1]


def test_a_buyers_plan_is_joined_and_checked():
    plan = table("Style,Qty\nB,2\nC,3\nA,1")
    assert read_column(plan, ["A", "B", "C"], "order").tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=r'(?s)no row for "A".*below 0.*"Z" is not in'):
        read_column(table("Style,Qty\nB,-2\nZ,3"), ["A", "B"], "order")
