import json

import jsonschema
import pytest
import yaml

from tests.support import CONFIGS, ROOT

SCHEMA = json.loads((ROOT / "docs/study.schema.json").read_text("utf-8"))


def test_the_published_schema_is_current(cli):
    assert json.loads(cli("schema").stdout) == SCHEMA


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_the_examples_meet_the_schema(path):
    as_json = json.dumps(yaml.safe_load(path.read_text("utf-8")), default=str)
    jsonschema.validate(json.loads(as_json), SCHEMA)


@pytest.mark.parametrize("fault", [{"netwerk": "a.inp"}, {"parameters": [{"kind": "smoothness"}]}])
def test_the_schema_finds_faults(fault):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"network": "a.inp"} | fault, SCHEMA)
