import pytest

from gyrelab.base.errors import brief
from gyrelab.base.redaction import redact, without_credentials


@pytest.mark.parametrize(
    ("address", "safe"),
    [
        ("postgresql://ada:hunter2@db:5432/mlflow", "postgresql://db:5432/mlflow"),
        ("https://ada:hun@ter/2@host/path", "https://host/path"),
        ("https://hunter2@host", "https://host"),
        ("https://host/x?token=hunter2", "https://host/x"),
        ("postgresql://db/x?password=hunter2&sslmode=on", "postgresql://db/x?sslmode=on"),
    ],
)
def test_credentials_leave_an_address(address, safe):
    assert without_credentials(address) == safe
    assert "hun" not in redact(f"gyrelab run tracking.uri={address} seeds=3")
    assert redact(f"at {safe} seeds=3") == f"at {safe} seeds=3"


def test_options_and_secrets_of_the_environment_are_masked(monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "abcdef123456")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://ada:open%20sesame@127.0.0.1:1")
    assert redact("--token xyz, abcdef123456 and open sesame") == "--token *** *** and ***"


def test_the_current_folder_is_no_secret(monkeypatch):
    monkeypatch.setenv("PWD", "/home/ada/project")
    text = "no /home/ada/project/model.py:cost, and x[0:3]@y.T"
    assert redact(text) == text


def test_a_mistyped_address_is_masked_too():
    assert redact("'ada:hunter2@127.0.0.1:5000'") == "'***@127.0.0.1:5000'"
    assert "hunter2" not in brief(f"tracking.url=https://ada:{'hunter2' * 20}@host")
