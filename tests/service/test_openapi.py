import re

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
    status_code_conformance,
)
from starlette.routing import Mount

from eigenmap_service.app import PROTECTED_ROUTES, PUBLIC_ROUTES
from eigenmap_service.web import typed_api

CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
]


@pytest.fixture(scope="module")
def document(server):
    return server.http.get("/openapi.json").json()


@pytest.fixture(scope="module")
def operations(server, document):
    schema = schemathesis.openapi.from_dict(document)
    schema.config.update(base_url=server.url)
    schema.validate()
    every = (result.ok() for result in schema.get_all_operations())
    # The event stream never ends, so its response cannot be validated.
    return [operation for operation in every if not operation.path.endswith("/events")]


def test_every_route_is_described_and_nothing_else(document):
    routes = [*PROTECTED_ROUTES, *PUBLIC_ROUTES, *typed_api.routes(object())]
    assert set(document["paths"]) == {r.path for r in routes if not isinstance(r, Mount)}


def test_the_examples_work_unchanged(server, document, operations):
    parts = document["components"]
    name, examples = parts["parameters"]["name"]["example"], parts["examples"]
    bodies = {"/embed": "bentoml", "/v1/models/{name}/embed": "embed"}
    bodies["/v2/models/{name}/infer"] = "infer"
    for operation in (each for each in operations if each.path in bodies):
        body = examples[bodies[operation.path]]["value"]
        case = operation.Case(
            path_parameters={"name": name}, body=body, media_type="application/json"
        )
        assert case.call_and_validate(checks=CHECKS).status_code == 200


def test_generated_requests_get_the_replies_that_are_described(operations):
    statuses = set()
    for operation in operations:
        count = 25 if operation.method == "post" else 4

        @settings(
            max_examples=count,
            derandomize=True,
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.as_strategy())
        def check(case):
            # A generated name would always give a 404.
            if "name" in (case.path_parameters or {}):
                case.path_parameters["name"] = "filling"
            statuses.add(case.call_and_validate(checks=CHECKS).status_code)

        check()
    assert {200, 400, 404} <= statuses


def test_the_docs_page_loads_nothing_from_other_hosts(server):
    links = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', server.http.get("/docs").text)
    assert len(links) == 2
    assert all("//" not in link and server.http.get(f"/{link}").is_success for link in links)
