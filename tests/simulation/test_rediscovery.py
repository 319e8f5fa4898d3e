"""A written trace, read as any log, gives back the model that made it."""

import pytest

import tracelab


@pytest.mark.parametrize(
    ("model", "options", "found"),
    [
        ("M/G/3", {"arrival_rate": 2.4, "service_cv": 2}, {"name": "M/G/3"}),
        ("M/M/2/6", {"arrival_rate": 2.4}, {"servers": 2, "capacity": 6}),
        ("M/M/1", {"arrival_rate": 2.1, "lines": 3}, {"servers": 1, "lines": 3}),
        ("M/M/2/20/20", {"think_time": 10}, {"servers": 2, "users": 20}),
        ("M/M/4", {"arrival_rate": 4.5, "patience": 3}, {"patience": pytest.approx(3, rel=0.1)}),
        ("M/M/1-PS", {"arrival_rate": 0.7}, {"servers": 1, "discipline": "ps"}),
    ],
    ids=str,
)
def test_analyze_rediscovers_the_model(tmp_path, model, options, found):
    path = tmp_path / ("trace.csv" if "lines" in options else "trace.parquet")
    tracelab.simulate(model, path, requests=6000, service_rate=1, **options)
    fitted = tracelab.analyze(path).model
    assert {key: getattr(fitted, key) for key in found} == found
