import matplotlib.pyplot as plt
import pytest


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Run an example as a new user would: in an empty folder, with no store or account set. It opens no window."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    for name in ("MLFLOW_TRACKING_URI", "QISKIT_IBM_TOKEN"):
        monkeypatch.setenv(name, "")  # so that a value that the example sets is undone too
        monkeypatch.delenv(name)
    plt.switch_backend("Agg")
    with plt.rc_context():
        yield tmp_path
    plt.close("all")
