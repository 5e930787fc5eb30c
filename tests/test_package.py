import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = Path(__file__).parents[1]


def test_importing_and_estimating_leave_the_heavy_libraries_alone():
    program = """
import sys, shadowlab as sl
sl.expectation({"Z": 1.0}, [1, 0], 10, "shadow_grouping")
print(*{name.partition(".")[0] for name in sys.modules})
"""
    loaded = subprocess.run(
        [sys.executable, "-c", program], cwd=PROJECT, capture_output=True, text=True, check=True
    )
    heavy = {
        "mlflow",
        "seaborn",
        "matplotlib",
        "pandas",
        "papermill",
        "qiskit_aer",
        "qiskit_ibm_runtime",
        "pyscf",
    }
    assert "numba" in loaded.stdout.split() and not heavy & set(loaded.stdout.split())


def test_every_data_file_ships_in_the_wheel():
    settings = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))
    patterns = settings["tool"]["setuptools"]["package-data"]["*"]
    files = [file for file in (PROJECT / "shadowlab").rglob("*.*") if "__pycache__" not in file.parts]
    data = [file for file in files if file.suffix != ".py"]
    assert any(file.name == "template.ipynb" for file in data)
    assert [file for file in data if not any(file.match(pattern) for pattern in patterns)] == []
