"""Forecasts as their tools write them, and which of their rows make a season."""

import numpy as np
import pandas as pd
import pytest

import jaxorder as jo
from jaxorder.errors import InputError
from jaxorder.tables import read_forecast

QUANTILES = [[80, 40], [120, 60]]
PROPHET = (
    "sku,ds,trend,yhat_lower,yhat_upper,trend_lower,trend_upper,yhat|A,2024-12-01,1,1,3,1,1,2"
    "|A,2025-01-01,1,8,12,1,1,10|A,2025-02-01,1,16,24,1,1,20|A,2025-03-01,1,1,3,1,1,2"
)


@pytest.fixture
def read(saved):
    return lambda text, skus="AB", **options: read_forecast(saved(text), list(skus), **options)


@pytest.mark.parametrize(
    "text",
    [
        "time,B_q0.100,B_q0.900,A_q0.100,A_q0.900|2025-01-01,40,60,80,120",
        ",A,A,B,B|,0.1,0.9,0.1,0.9|2025-01,80,120,40,60",
        ",A,A,B,B|,0.8,0.8,0.8,0.8|,lower,upper,lower,upper|2025-01,80,120,40,60",
        ",,y,y|,,0.1,0.9|item,time,,|A,2025-01,80,120|B,2025-01,40,60",
        ",A,B|p10,80,40|p90,120,60",
    ],
)
def test_quantiles_across_the_page(read, text):
    forecast = read(text)
    np.testing.assert_allclose(forecast.demand.levels, [0.1, 0.9])
    assert (np.asarray(forecast.demand.values).tolist(), forecast.warnings) == (QUANTILES, [])


@pytest.mark.parametrize("suffix", [None, "csv", "parquet"])
def test_sktime_intervals_through_pandas(tmp_path, suffix):
    columns = pd.MultiIndex.from_product([["A", "B"], [0.8], ["lower", "upper"]])
    source = pd.DataFrame(
        [[80, 120, 40, 60]], pd.period_range("2025-01", periods=1, freq="M"), columns
    )
    if suffix == "parquet":
        source.index = source.index.to_timestamp()
    elif suffix:
        source.to_csv(source := tmp_path / "f.csv")
    assert np.asarray(read_forecast(source, ["A", "B"]).demand.values).tolist() == QUANTILES


def test_darts_samples(read):
    text = "time,A_s0,A_s1,B_s0,B_s1|2025-01-01,1,2,3,4|2025-01-08,10,20,30,40"
    assert np.asarray(read(text).demand.draws).tolist() == [[11, 33], [22, 44]]


@pytest.mark.parametrize(
    "text", [",A,B|mean,100,50|sd,30,5", "A_mean,A_sd,B_mean,B_sd|100,30,50,5"]
)
def test_moments_across_the_page(read, text):
    law = read(text).demand
    assert np.asarray([law.mean, law.sd]).tolist() == [[100, 50], [30, 5]]


def test_prophet_writes_its_past_too(read):
    assert "fitted past" in read(PROPHET, "A", period_correlation=1).warnings[0]
    dates = {"first_period": "2024-12-15", "last_period": "2025-02"}
    forecast = read(PROPHET, "A", period_correlation=1, interval=95, **dates)
    np.testing.assert_allclose(forecast.demand.quantile(0.975), 36, rtol=1e-3)
    assert 'from "2025-01-01" to "2025-02-01"' in " ".join(forecast.notes)
    assert forecast.warnings == []


def test_one_series_needs_no_name(read):
    text = "ds,yhat,Yhat_Lower,Yhat_Upper|2025-01-01,100,80,120"
    assert np.asarray(read(text, "A").demand.values).tolist() == [[80], [100], [120]]


@pytest.mark.parametrize(("correlation", "sd"), [(0, 5), (0.5, 37**0.5), (1, 7)])
def test_means_and_sds_add_up(read, correlation, sd):
    text = "sku,week,mean,sd,law|B,2,9,,poisson|A,1,10,3,gamma|B,1,16,,poisson|A,2,20,4,gamma"
    law = read(text + "|A,Total,30,7,gamma", period_correlation=correlation).demand
    np.testing.assert_allclose([law.mean, law.sd], [[30, 25], [sd, sd]], rtol=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "week,A,B|1,1,10|2,2,20|10,4,40|3,3,30|11,5,50",
        ",A,B|Jan,1,10|Feb,2,20|Mar,3,30|Apr,4,40|May,5,50|Total,15,150",
        "label,A,B|W1,1,10|W2,2,20|W3,3,30|W4,4,40|W5,5,50",
        "sku,ds,y|" + "|".join(f"A,2025-0{n}-01,{n}|B,2025-0{n}-01,{n}0" for n in (2, 5, 1, 3, 4)),
    ],
)
def test_periods_are_seasons_only_with_a_warning(read, text):
    assert "--season-length 5" in " ".join(read(text).warnings)
    forecast = read(text, season_length=2)
    assert np.asarray(forecast.demand.draws).tolist() == [[3, 30], [7, 70]]
    assert "no whole season" in " ".join(forecast.warnings)


@pytest.mark.parametrize(
    ("text", "scenarios"),
    [
        ("run,A,B|1,10,1|2,14,2|3,12,6|Median,12,2|StDev,2,2.6|Count,3,3|P90,13.6,5.2", 3),
        ("A,B,case|10,1,cold|14,2,mild|12,6,wet|14,6,Maximum", 3),
        ("sku,year,qty|A,2023,1|A,2024,3|A,Average,2|B,2023,1|B,2024,1|B,Average,1", 2),
        ("case,A,B|cold,10,1|mild,14,2|wet,12,6|peak,30,9", 4),
    ],
)
def test_summaries(read, text, scenarios):
    forecast = read(text)
    assert isinstance(forecast.demand, jo.Scenarios)
    assert len(forecast.demand.draws) == scenarios
    assert "summar" in forecast.warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        ("sku,TimeGPT-q-2,TimeGPT-q-97|A,1,2|B,1,2", {}, "writes 2.5% as q-2"),
        ("sku,week,p10,p90|A,7,1,2|B,7,1,2", {}, 'the one "week"'),
        ("sku,ETS,ETS-lo-80,ETS-hi-80|A,50,1,3|B,2,1,3", {}, 'far from "ETS" for "A":'),
        ("sku,year,sales|A,1,19.99|B,1,5", {}, "as money does"),
        ("sku,year,value,unit|A,1,19,EUR|B,1,5,EUR", {}, "says EUR"),
        ("Sales in EUR|year,A,B|1,2,3|2,3,4", {}, "title speaks of EUR"),
        ("A,B|1,2|3,4", {"season_length": 2}, "--season-length was not used"),
    ],
)
def test_warnings(read, text, options, warning):
    assert warning in " ".join(read(text, **options).warnings)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("year,A,B|1,£5,£6", {}, "is money"),
        ("sku,year,Revenue|A,1,5|B,1,6", {}, "or as money"),
        ("sku,date,Sales (EUR)|A,1,5|B,1,6", {}, "headed with a currency"),
        ("sku,p10,p90|A,$1,$2|B,$1,$2", {}, "is money"),
        ("sku,Forecast ($),sd|A,5,1|B,5,1", {}, "headed with a currency"),
        ("sku,lower,upper|A,1,2|B,1,2", {}, "--interval 80"),
        ("sku,lower,upper|A,1,2|B,1,2", {"interval": 100}, "below 100%"),
        ("ds,yhat,yhat_lower,yhat_upper|1,2,1,3", {}, "one series"),
        ("time,A_q0.1,A_q0.9,B_q0.1|1,1,2,1", {}, 'no column "B_q0.9"'),
        ("week,A,B|1,1,1|2,1,1", {"season_length": 3}, "from 1 to 2"),
        ("week,A,B|1,1,1|2,1,1", {"first_period": "3"}, "no period is left"),
        ("week,A,B|x,1,1|y,1,1", {"first_period": "z"}, "not one of the periods"),
        (
            "sku,week,mean,sd|A,1,9,-1|A,2,9,1|B,1,9,1|B,2,9,1",
            {"period_correlation": 0},
            "row 2.*below 0",
        ),
    ],
)
def test_refusals(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)
