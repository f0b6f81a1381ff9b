"""Whoever makes a key is told of a slip, in plain words."""

import pytest


@pytest.fixture(scope="module")
def make(hub):
    admin = hub.admin()
    return lambda **body: admin.post("/v1/keys", json={"role": "venue"} | body)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"entities": ["XETR", "XTER"]}, "Did you mean XETR?"),
        ({"entities": ["XETT"], "country": "DE"}, "Did you mean XETR, "),
        ({"entities": ["XETR"], "country": "FR"}, "XETR is listed in DE"),
        ({"entities": ["XOME"]}, "XOME expired on"),
        ({"role": "authority", "country": "FR", "entities": ["XETR", "NCA:UK"]}, "mean NCA:GB?"),
    ],
)
def test_a_likely_slip_is_made_with_a_warning(make, body, words):
    reply = make(**body)
    (warning,) = reply.json()["warnings"]
    assert (reply.status_code, words in warning) == (201, True), warning


def test_the_command_warns_on_standard_error_and_only_of_a_slip(hub):
    result = hub.mifir("keys", "create", "--role=venue", "--entity=XTER", "--entity=APPA:One")
    assert (result.returncode, result.stdout[:6]) == (0, "mifir_")
    assert result.stderr.count("warning") == result.stderr.count("warning: XTER is not") == 1


def test_a_refusal_names_the_value_and_not_its_index(make):
    problem = make(entities=["XETR", "xetr "]).json()
    assert problem["detail"].startswith("entities: 'xetr ' is not a MIC in capitals")
    assert [error["parameter"] for error in problem["errors"]] == ["entities.1"]
    assert make().json()["detail"] == "A venue's key needs at least one entity."
