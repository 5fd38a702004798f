from pathlib import Path

import pytest

from eigenmap.errors import InputError
from eigenmap_service.settings import ServerSettings


def test_variables_are_parsed(monkeypatch):
    monkeypatch.setenv("EIGENMAP_MODELS", "~/models")
    monkeypatch.setenv("EIGENMAP_ALLOWED_ORIGINS", "https://A.example.com/, http://localhost:5173")
    monkeypatch.setenv("EIGENMAP_API_KEY", " sesame\n")
    settings = ServerSettings.load()
    assert settings.models == Path.home() / "models"
    assert settings.allowed_origins == ("https://a.example.com", "http://localhost:5173")
    assert settings.api_key == "sesame"
    assert "sesame" not in repr(settings)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("port", "65536", "a whole number from 0 to 65535"),
        ("workers", "1.5", "a whole number of 1 or more"),
        ("max_body_mb", "0", "a whole number from 1 to 2047"),
        ("window", "", "a whole number from 100 to 100000"),
        ("poll_seconds", "inf", "a positive number of seconds"),
        ("grace_seconds", "0", "a positive number of seconds"),
        ("device", "gpu", "one of auto, cpu, cuda"),
        ("allowed_origins", "*", "comma-separated origins such as https://app.example.com"),
    ],
)
def test_an_invalid_value_is_named_with_its_valid_range(monkeypatch, name, value, expected):
    variable, flag = f"EIGENMAP_{name.upper()}", f"--{name.replace('_', '-')}"
    monkeypatch.setenv(variable, value)
    with pytest.raises(InputError) as error:
        ServerSettings.load()
    assert str(error.value) == f"{flag} or {variable} must be {expected}, not {value!r}."


@pytest.mark.parametrize(("name", "value"), [("API_KEY", ""), ("API_KEY", "sésame")])
def test_an_invalid_secret_is_refused_without_being_quoted(monkeypatch, name, value):
    monkeypatch.setenv(f"EIGENMAP_{name}", value)
    with pytest.raises(InputError, match=f"^EIGENMAP_{name} must be") as error:
        ServerSettings.load()
    assert "same" not in str(error.value)
