import json
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest
from render.samples import SHAPES, report, results

import tracelab

HERE = Path(__file__).parent
PUBLISHED = json.loads((HERE.parents[1] / "docs/result.schema.json").read_text(encoding="utf-8"))


def within(old, new):
    """Whether `new` holds all that `old` does."""
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


def test_the_published_schema_is_current():
    def keys(schema):
        return {name: list(each["properties"]) for name, each in schema["$defs"].items()}

    assert keys(PUBLISHED) == keys(tracelab.json_schema()), "run python docs/refresh.py"


@pytest.mark.parametrize("shape", SHAPES)
def test_a_result_meets_the_schema_and_opens_whole(shape, tmp_path):
    result = results()[shape]
    stored = json.loads(result.to_json(), parse_constant=pytest.fail)
    jsonschema.Draft202012Validator(PUBLISHED).validate(stored)
    assert tracelab.load(result.save(tmp_path / "result.json")) == result


def test_the_schema_refuses_a_wrong_result():
    stored = json.loads(report().to_json())
    stored["measured"]["W"] = "slow"
    assert not jsonschema.Draft202012Validator(PUBLISHED).is_valid(stored)


def test_nan_is_stored_as_null():
    broken = replace(report(), measured=replace(report().measured, W=float("nan")))
    assert json.loads(broken.to_json())["measured"]["W"] is None


@pytest.mark.parametrize("kind", ["analysis", "solution", "network", "trace"])
def test_format_1_still_opens(kind, tmp_path):
    """These files were written by release 0.1.0. Never write them again."""
    path = HERE / "format-1" / f"{kind}.json"
    result = tracelab.load(path)
    assert within(json.loads(path.read_text(encoding="utf-8")), json.loads(result.to_json()))
    assert "<h1>" in result.save(tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"schema": 2, "kind": "analysis"}', "format 2.*Upgrade"),
        ('{"schema": 1, "kind": "analysis"}', "not a stored result"),
        ('{"arrival": 1}', "not a stored result"),
        ("[1", "not a stored result"),
    ],
)
def test_anything_else_is_refused(text, cause, tmp_path):
    (tmp_path / "x.json").write_text(text)
    with pytest.raises(tracelab.InputError, match=cause):
        tracelab.load(tmp_path / "x.json")
