import ast
from collections import defaultdict

from tests.conftest import ROOT


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for folder in ("core", "training", "service", "benchmarks", "tests"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.ClassDef):
                    places[node.name].append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert "NUMAP" in places
    assert {name: found for name, found in places.items() if len(found) > 1} == {}
