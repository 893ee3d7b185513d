"""The JSON Schema, held to the readers by what halvisor check says.

A new key goes in config/halvisor.schema.json, in every_key.json beside this
file, and in docs/configuration.md or a page that it points to.
"""

import json
import re
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from rig.halvisor import program
from rig.process import ROOT, attempt, run

SCHEMA = json.loads((ROOT / "config/halvisor.schema.json").read_text())
DEFINED = SCHEMA["definitions"]
VALIDATOR = Draft7Validator(SCHEMA)
SAMPLE = (Path(__file__).parent / "every_key.json").read_text()
EXAMPLES = sorted([*(ROOT / "config/examples").rglob("*.json"),
                   *(ROOT / "tools/packaging").glob("*.json")])
ENTRY = DEFINED["flowspace_entry"]
LOCAL_TYPES = "linux", "nxp", "netfpga", "driver"

# Far enough from all names that the error lists them, and suggests none.
NONSENSE = "#" * 30
ABSENT = object()


def parse(text):
    """Reads JSON with comments and trailing commas."""
    for noise in r"//.*", r",(?=\s*[]}])":
        text = re.sub(rf'("(?:\\.|[^"\\])*")|{noise}',
                      lambda found: found[1] or "", text)
    return json.loads(text)


def resolve(schema, value):
    if "$ref" in schema:
        schema = DEFINED[schema["$ref"].rpartition("/")[2]]
    return DEFINED[value["type"]] if schema is DEFINED["backend"] else schema


def walk(schema, value, path=()):
    """Yields each value with its path and the schema as it is written."""
    yield path, schema, value
    schema = resolve(schema, value)
    if isinstance(value, dict):
        for key, member in value.items():
            inner = (schema.get("properties", {}).get(key)
                     or schema["additionalProperties"])
            yield from walk(inner, member, (*path, key))
    elif isinstance(value, list) and "items" in schema:
        for index, item in enumerate(value):
            yield from walk(schema["items"], item, (*path, index))


def places(kind):
    """One path for each part of the schema that has the keyword 'kind'."""
    found = {}
    for path, written, value in walk(SCHEMA, json.loads(SAMPLE)):
        schema = resolve(written, value)
        if kind in schema and (kind != "properties" or type(value) is dict):
            found.setdefault(id(schema), (path, schema))
    return list(found.values())


def declared(schema):
    """Yields each key anywhere in the schema, with what is said of it."""
    if isinstance(schema, dict):
        if schema.get("additionalProperties") is False:
            yield from schema["properties"].items()
        for inner in schema.values():
            yield from declared(inner)


def changed(path, value):
    """The sample with one value replaced. A cluster takes no local ports, so
    it has one or the other."""
    config = json.loads(SAMPLE)
    local = [name for name, backend in config["backends"].items()
             if backend["type"] in LOCAL_TYPES]
    if set(path) & set(local):
        del config["cluster"]
    else:
        for name in local:
            del config["backends"][name]
    parent = reduce(getitem, path[:-1], config)
    if value is ABSENT:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return config


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schema")
    (folder / "secret").write_text("0123456789abcdef\n")
    (folder / "fib.xml").write_text("<MPLS_FIB/>")
    run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj",
        "/CN=test", "-keyout", folder / "key.pem", "-out", folder / "cert.pem")
    run("cc", "-shared", "-fPIC", "-I", ROOT / "include", "-o",
        folder / "example.so", ROOT / "examples/driver/example.c")
    return folder


@pytest.fixture
def fault(folder):
    """fault(config) is what halvisor check says, which is "" if it passes."""
    def check(config):
        (folder / "c.json").write_text(json.dumps(config))
        result = attempt(program(), "check", folder / "c.json",
                         env={"ASAN_OPTIONS": "detect_leaks=0"})
        assert result.returncode == bool(result.stderr), result.stderr
        return result.stderr.strip()

    return check


def listed(error):
    names = re.search(r"(?:of:|the versions) (.*)", error)
    assert names, error
    return set(re.split(", | and ", names[1]))


def test_examples_are_commented_valid_and_cover_every_type():
    Draft7Validator.check_schema(SCHEMA)
    types = set()
    for example in EXAMPLES:
        assert example.read_text().startswith("// "), example
        config = parse(example.read_text())
        VALIDATOR.validate(config)
        types |= {each["type"] for each in config.get("backends", {}).values()}
    assert types == set(DEFINED["backend"]["properties"]["type"]["enum"])


def test_every_key_is_described_and_documented():
    page = (ROOT / "docs/configuration.md").read_text()
    for name in set(re.findall(r"\]\(([\w-]+\.md)", page)):
        page += (ROOT / "docs" / name).read_text()
    for key, schema in declared(SCHEMA):
        assert schema.get("description") or resolve(schema, {})["description"]
        assert re.search(rf'[`."]{re.escape(key)}[`"[]', page), key


def test_halvisor_takes_every_key_of_the_schema(fault):
    used = {id(schema) for _, schema, _ in walk(SCHEMA, json.loads(SAMPLE))}
    used |= {id(schema) for schema in ENTRY["properties"].values()}
    assert [key for key, schema in declared(SCHEMA)
            if id(schema) not in used and "not" not in schema] == []
    for path in ("cluster", "node"), ("backends", "box", "disabled_ports"):
        config = changed(path, "1")
        VALIDATOR.validate(config)
        assert fault(config) == ""


def test_the_schema_has_every_key_that_halvisor_takes(fault):
    for path, schema in places("properties"):
        config = changed((*path, NONSENSE), 1)
        assert not VALIDATOR.is_valid(config), path
        if schema is DEFINED["secret"]:
            assert '{"file": PATH}' in fault(config)
        elif schema is not ENTRY:
            assert listed(fault(config)) == set(schema["properties"]), path


def test_they_agree_on_the_fields_of_a_flowspace(fault):
    """There are too many for an error to list."""
    fields = re.findall(r"X\(\w+, +(\w+), *\d+, +\d+, (\w+),",
                        (ROOT / "core/flow/field.h").read_text())
    values = {"MAC": "02:00:5e:00:53:01", "IPV4": "192.0.2.1", "IPV6": "::1"}
    entries = {name: values.get(notation, "1")
               for name, notation in [*fields, ("ports", ""), ("vlan", "")]}
    known = set(ENTRY["properties"]) - {"wavelengths"}

    def share(names):
        return {"slices": {"s": {"switches": [{"backend": "*", "flowspace": [
            {name: entries[name]} for name in names]}]}}}

    assert fault(share(known)) == ""
    for name in set(entries) - known:
        assert f".{name}: " in fault(share([name]))


def test_they_agree_on_what_is_required(fault):
    with_ssh = {"host_key", "user"}
    for path, schema in places("properties"):
        required = set(schema.get("required", ()))
        present = set(reduce(getitem, path, json.loads(SAMPLE)))
        for key in required:
            assert fault(changed((*path, key), ABSENT)), (path, key)

        # The others go all at once, and nothing here may then be missed.
        if path:
            kept = required | (with_ssh if path[-1] == "cli" else set())
            whole = reduce(getitem, path, json.loads(SAMPLE))
            least = {key: whole[key] for key in present & kept}
            assert "is missing" not in fault(changed(path, least)), path


def test_they_agree_on_ranges(fault):
    for path, schema in places("maximum"):
        error = fault(changed(path, schema["maximum"] + 1))
        assert f".{path[-1]}: " in error
        assert error.endswith(f" {schema['minimum']} to {schema['maximum']}")


def test_they_agree_on_keywords(fault):
    types = (("backends", "edge", "type"),
             DEFINED["backend"]["properties"]["type"])
    for path, schema in *places("enum"), types:
        assert listed(fault(changed(path, NONSENSE))) == set(schema["enum"])
