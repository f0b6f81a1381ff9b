"""Builds the OpenAPI document.

It starts from FastAPI's own, and adds the ISO 20022 message models, the common errors, and an
example for each operation.
"""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from pydantic import BaseModel, Field
from pydantic.json_schema import models_json_schema

from app.intake.schemas import Submission
from app.intake.store import MessageTypes
from app.iso20022.definitions import DEFINITIONS
from app.iso20022.model.generated_schemas import MESSAGE_MODELS
from app.openapi.examples import add_examples
from app.openapi.guide import GROUPS, PARAMETERS, summary_of
from app.openapi.samples import add_samples
from app.web.responses.errors import problems

_REFERENCE = "#/components/schemas/{model}"


class ParameterError(BaseModel):
    parameter: str
    message: str


class ProblemDetails(BaseModel):
    type: str
    title: str
    status: int
    code: str = Field(
        description="A code that never changes. Programs should use this, and not the wording."
    )
    detail: str
    request_id: str = Field(
        description="An id by which the operator can find this request in the hub's log."
    )
    errors: list[ParameterError] | None = None
    submission: Submission | None = Field(None, description="A submission that was rejected.")


def operation_id(route: APIRoute) -> str:
    """Names an operation after its function. Generated clients use that name, so keep it."""
    return route.name


def openapi_document(app: FastAPI, types: MessageTypes) -> dict[str, Any]:
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        tags=[{"name": name, "description": text} for name, text in GROUPS.items()],
        separate_input_output_schemas=False,
    )
    known = [MESSAGE_MODELS[definition] for definition in DEFINITIONS.values()]
    models = [(model, "validation") for model in (*known, ProblemDetails)]
    _, referenced = models_json_schema(models, ref_template=_REFERENCE)  # type: ignore[arg-type]
    schemas = referenced["$defs"] | document["components"]["schemas"]
    document["components"]["schemas"] = dict(sorted(schemas.items()))
    messages = [MESSAGE_MODELS[DEFINITIONS[identifier]].__name__ for identifier in types]
    document["paths"]["/v1/submissions"]["post"]["requestBody"]["content"]["application/json"] = {
        "schema": {"anyOf": [{"$ref": _REFERENCE.format(model=name)} for name in messages]}
    }
    for item in document["paths"].values():
        for operation in item.values():
            operation["summary"] = summary_of(operation["operationId"])
            for parameter in operation.get("parameters", ()):
                if usual := PARAMETERS.get(parameter["name"]):
                    parameter.setdefault("description", usual)
            if "requestBody" in operation:
                refusals = {str(status): form for status, form in problems(413, 415).items()}
                operation["responses"] = dict(sorted((refusals | operation["responses"]).items()))
    add_examples(document)
    add_samples(document)
    return document
