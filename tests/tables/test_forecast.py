import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxorder as jo
from jaxorder.errors import InputError
from jaxorder.tables.files import limits
from jaxorder.tables.forecast import read_forecast

SKUS = ["A", "007"]


@pytest.fixture
def read(tmp_path):
    def read(text, skus=SKUS, **options):
        (tmp_path / "f.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_forecast(tmp_path / "f.csv", skus, **options)

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("A,007|10,1|30,4", {}),
        ("label,007,a|s1,1,10|s2,4,30", {}),
        (",A,007|0,10,1|1,30,4", {}),
        ("Item,A,007|low,10,1|average,30,4", {}),
        ("year,date,A,007|1,x,10,1|2,y,30,4|Total,,40,5", {}),
        ("sample,week,A,007|1,1,4,1|2,1,20,2|1,2,6,0|2,2,10,2", {}),
        ("sku,sample,value|007,1,1|A,2,30|A,1,10|007,2,4", {}),
        ("Style,Scenario,Sold|A,x,10|A,y,30|007,x,1|007,y,4", {}),
        ("k,run,n,m|A,1,10,0|A,2,30,0|007,1,1,0|007,2,4,0", {"sample": "run", "value": "n"}),
        (
            "sku,sample,week,value|A,1,1,4|A,1,2,6|A,2,1,9|A,2,2,21"
            "|007,1,1,1|007,1,2,0|007,2,1,2|007,2,2,2",
            {},
        ),
    ],
)
def test_scenarios(read, text, options):
    forecast = read(text, columns=options)
    assert np.asarray(forecast.demand.draws).tolist() == [[10, 1], [30, 4]]
    assert forecast.demand.weights is None
    assert forecast.warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "probability,A,007|.25,10,1|.75,30,4",
        "scenario,A,007,Weight|cold,10,1,1|mild,30,4,3",
        "sku,sample,value,weight|A,1,10,2|007,2,4,6|A,2,30,6|007,1,1,2",
    ],
)
def test_weights(read, text):
    demand = read(text).demand
    assert np.asarray(demand.draws).tolist() == [[10, 1], [30, 4]]
    assert np.asarray(demand.weights).tolist() == [0.25, 0.75]


def test_a_space_of_another_kind_is_the_same_sku(read):
    text = "sku,sample,week,value|Red hat,1,1,5|Red\xa0hat,1,2,6"
    assert np.asarray(read(text, ["Red hat"]).demand.draws).tolist() == [[11]]


def test_skus_that_look_like_other_headers(read):
    skus = ["p10", "p90", "weight", "Item", "item"]
    forecast = read("item,Item,weight,p90,p10|5,4,3,2,1|6,6,6,6,6", skus)
    assert np.asarray(forecast.demand.draws)[0].tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "headers",
    [
        "p10,p50,p90",
        "P10,Median,P90",
        "0.1,0.5,0.9",
        '"0,1","0,5","0,9"',
        "1.0E-01,０.５,0.90",
        "q0.1,q0.5,q0.9",
        "q10,q50,q90",
        "10%,50%,90%",
        "quantile_0.1,quantile_0.5,quantile_0.9",
        "demand_p10,demand_p50,demand_p90",
        "Model-lo-80,Model-median,Model-hi-80",
        "My-Net2-lo-80.0,My-Net2-median,My-Net2-hi-80.0",
        "Model_ql0.1,Model_ql0.5,Model_ql0.9",
        "TimeGPT-q-10,TimeGPT-q-50,TimeGPT-q-90",
    ],
)
def test_quantile_spellings(read, headers):
    forecast = read(f"item_id,timestamp,mean,{headers}|007,d,3,1,2,5|A,d,23,10,20,40")
    np.testing.assert_allclose(forecast.demand.levels, [0.1, 0.5, 0.9])
    assert np.asarray(forecast.demand.values).tolist() == [[10, 1], [20, 2], [40, 5]]
    assert 'ignored "mean"' in " ".join(forecast.notes)


def test_a_fraction_of_a_percent(read):
    demand = read("sku,p0.5,p2.5,p99.5|A,1,2,3|007,1,2,3").demand
    np.testing.assert_allclose(demand.levels, [0.005, 0.025, 0.995])


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ("unique_id,X,X-lo-80,X-hi-80,Y,Y-hi-80,Y-lo-80|A,0,0,0,25,40,10|007,0,0,0,3,5,1", "y"),
        ("sku,model,p10,p90|A,X,?,0|A,Y,10,40|007,Y,1,5|007,X,0,0", "Y"),
        ("sku,model,p10,p90|A,X,10,40|007,Y,1,5", None),
        ("sku,quantile,value|007,0.9,5|A,0.1,10|A,0.90,40|007,0.1,1", None),
        ("sku,percentile,X,Y|007,p90,0,5|A,p10,0,10|A,p90,0,40|007,p10,0,1", "Y"),
    ],
)
def test_models_and_long_quantiles(read, text, model):
    demand = read(text, model=model).demand
    np.testing.assert_allclose(demand.levels, [0.1, 0.9])
    assert np.asarray(demand.values).tolist() == [[10, 1], [40, 5]]


def test_a_model_among_simulated_paths(read):
    text = "unique_id,ds,sample_id,X,Y|A,1,0,1,10|A,2,0,1,20|A,1,1,1,30|A,2,1,1,40"
    assert np.asarray(read(text, ["A"], model="Y").demand.draws).tolist() == [[30], [70]]


def test_periods_in_an_indexed_frame():
    index = pd.MultiIndex.from_product(
        [SKUS[::-1], pd.date_range("2026-01-04", periods=4)], names=["item_id", "timestamp"]
    )
    mean, sd = np.repeat([100, 500], 4), np.repeat([10, 30], 4)
    frame = pd.DataFrame({str(q): stats.norm.ppf(q, mean, sd) for q in (0.1, 0.5, 0.9)}, index)
    demand = read_forecast(frame, SKUS, period_correlation=0.5).demand
    exact = stats.norm.ppf(
        np.asarray(demand.levels)[:, None], [2000, 400], [300, 100] / np.sqrt(10)
    )
    np.testing.assert_allclose(demand.values, exact, atol=1)


def test_a_mean_and_sd(read):
    forecast = read("Style,Std Dev,Forecast Mean|X,?,?|007,2,9|A,30,100")
    assert isinstance(forecast.demand, jo.Normal)
    assert np.asarray([forecast.demand.mean, forecast.demand.sd]).tolist() == [[100, 9], [30, 2]]


def test_a_law_for_each_row(read):
    demand = read("sku,mean,sd,distribution|007,9,,poisson|A,100,30,gamma").demand
    exact = [stats.gamma.cdf(80, 100 / 9, scale=9), stats.poisson.cdf(7, 9)]
    cdf = jax.jit(lambda law: law.cdf(np.array([80, 7])))(demand)
    np.testing.assert_allclose(cdf, exact, rtol=1e-4)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("week,A,X,007|1,1,?,1|2,2,?,3", 'not in the product table: "X"'),
        ("sku,p10,p90|A,1,2|X,?,?|007,1,2", 'not in the product table: "X"'),
        ("A,007|1,2|3,4|4,6", "row 4 is the sum"),
        ("year,A,007|1,1,2|1,3,4", "labels repeat"),
        ("A,007|1,-2|3,4", 'negative in some scenarios for "007"'),
        ("A,007|1,2", "only one scenario"),
        ("unique_id,ds,y|A,1,5|A,2,6|007,1,1|007,2,3", 'each "ds" was read as one whole season'),
        ("sku,sample,value|A,1,5|A,1,6|007,1,1|007,1,3", "taken for periods"),
        ("sku,sample,week,value|A,1,1,5|A,1,2,6|007,1,1,1", 'none is missing for "007"'),
        ("sku,p10,p90|A,-5,20|007,0,20", 'below zero for "A",'),
        ("sku,mean,sd|A,10,9|007,10,1", "below zero"),
    ],
)
def test_warnings(read, text, warning):
    assert warning in " ".join(read(text).warnings)


WEEKS = "sku,week,p10,p90|A,1,1,2|A,2,1,2|007,1,1,2|007,2,1,2"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("week,A,7|1,1,1", {}, '(?s)1 of the 2 products: "007".*"7".*saved as numbers'),
        ("sku,p10,p90|A,1,2|B,1,2", {}, '(?s)products: "007".*"B": in this file'),
        ("x,y|1,2", {}, "forecast_sku"),
        ("week,A,007,A|1,1,1,1", {}, "twice"),
        ("week,A,007|1,,1|2,3,lots", {}, '(?s)row 2, column "A".*blank.*row 3, column "007"'),
        ("weight,A,007|-1,1,1|2,3,3", {}, 'row 2, column "weight": -1 is negative'),
        ("weight,A,007|0,1,1|0,3,3", {}, "at least one positive"),
        ("A,007|1,1|1e60,3", {}, 'row 3, column "A".*too large'),
        ("sku,sample,value,weight|A,1,1,1|007,1,1,2", {}, "row 3.*differs within its sample"),
        ("sku,sample,value|A,1,1|A,2,1|007,1,1", {}, '"007" has no row where "sample" is "2"'),
        ("sku,sample,value|A,1,1|A,1,1|007,1,1", {}, "row 3 .*repeats row 2"),
        ("sku,sample,value|A,,1|007,1,1", {}, 'row 2, column "sample": is blank'),
        ("sku,sample,sales,demand|A,1,1,1|007,1,1,1", {}, "--column value="),
        ("sku,sample,X,Z|A,1,1,1|007,1,1,1", {}, '"X", "Z", with --model'),
        ("sku,Q1,Q2,Q3,Q4|A,1,2,3,4|007,1,2,3,4", {}, "do not say how demand may vary"),
        ("unique_id,ds,AutoETS|A,1,1|007,1,1", {}, "do not say how demand may vary"),
        ("sku,p10,p90|A,9,2|007,1,2", {}, 'row 2 .sku "A".: the 90% quantile, 2, is far below'),
        ("sku,p10,p90|A,1,x|007,1,2", {}, 'row 2 .sku "A"., column "p90"'),
        ("sku,p10,p90|A,1,2|A,1,2|007,1,2", {}, "row 3 .*repeats row 2"),
        ("sku,p10,p50,median,p90|A,1,2,3,4|007,1,2,2,4", {}, "same quantile"),
        ("sku,quantile,value|A,.1,1|A,.9,2|007,.1,1", {}, '"007".: lacks some'),
        ("sku,quantile,value|A,.1,1|007,mean,2", {}, '"mean" is not a level'),
        ("sku,X-lo-80,X-hi-80,Y-lo-80,Y-hi-80|A,1,2,1,2", {}, '"X", "Y".*--model'),
        ("sku,X-lo-80,X-hi-80|A,1,2", {"model": "Z"}, 'no model "Z". Choose from "X"'),
        ("A,007|1,1|2,2", {"model": "Z"}, "leave out --model"),
        ("sku,ds,cutoff,p10,p90|A,2,1,1,2|A,3,2,1,2|007,2,1,1,2", {}, "backtest"),
        (WEEKS, {"forecast_sheet": "x"}, "--forecast-sheet"),
        (WEEKS, {}, "2 periods .* --period-correlation"),
        (WEEKS, {"period_correlation": 1.5}, "from -1 to 1"),
        (WEEKS, {"period_correlation": np.nan}, "from -1 to 1"),
        (WEEKS + "|A,3,1,2", {"period_correlation": 0}, '"007" has 2 of the 3 periods'),
        (WEEKS, {"columns": {"period": "wk"}}, 'no column "wk"'),
        ("sku,mean,sd|007,9,-1|A,9,1", {}, 'row 2 .sku "007"., column "sd"'),
        ("sku,mean,sd|A,9,1|007,9,1|A,9,1", {}, "row 4 .*repeats row 2"),
        ("sku,mean|A,9|007,9", {}, "sd"),
    ],
)
def test_bad_forecasts(read, text, options, message):
    with pytest.raises(InputError, match=message) as error:
        read(text, **options)
    assert "f.csv" in str(error.value)


def test_too_many_scenarios(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_DEMANDS", 3)
    with pytest.raises(InputError, match="2 products x 2 scenarios"):
        read("sku,sample,value|A,1,1|007,2,1")
