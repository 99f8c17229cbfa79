"""Reads reports as their services do. Usage: services.py kcidb|tmt|lava PATH_OF_COPY REPORT..."""
import ast
import json
import pathlib
import re
import sys

import jsonschema
import yaml


def kcidb(copy):
    sys.path.insert(0, str(copy))
    from kcidb_io.schema import LATEST

    return lambda text: len(LATEST.upgrade(LATEST.validate(json.loads(text)))["tests"])


def tmt(copy):
    schemas = {name: yaml.safe_load((copy / f"{name}.yaml").read_text()) for name in ("results", "common")}
    resolver = jsonschema.RefResolver("", schemas["results"], store={it["$id"]: it for it in schemas.values()})

    def read(text):
        results = yaml.safe_load(text)
        jsonschema.Draft7Validator(schemas["results"], resolver=resolver).validate(results)
        return len({result["name"] for result in results})

    return read


def lava(copy):
    # Importing the dispatcher would take all its dependencies, so its pattern and parser are lifted from the file.
    source = (copy / "lava_dispatcher/actions/test/shell.py").read_text()
    pattern = re.search(r'"signal": r"(.*)"', source)[1]
    parser = next(node for node in ast.parse(source).body if getattr(node, "name", "") == "handle_testcase")
    scope = {}
    exec(ast.get_source_segment(source, parser), scope)

    def read(text):
        cases = [scope["handle_testcase"](words.split()) for name, words in re.findall(pattern, text) if name == "TESTCASE"]
        assert all(case["result"] in ("pass", "fail", "skip") for case in cases)
        return len({case["test_case_id"] for case in cases})

    return read


service, copy, *reports = sys.argv[1:]
reader = {"kcidb": kcidb, "tmt": tmt, "lava": lava}[service](pathlib.Path(copy))
print(json.dumps([reader(pathlib.Path(report).read_text()) for report in reports]))
