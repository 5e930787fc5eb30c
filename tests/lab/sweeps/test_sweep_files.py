"""Reading sweep files: the grid, the identities, and every mistake that can be found early."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from scipy.io import mmwrite
from scipy.sparse import coo_array

from shadowlab.lab.problems import read_state
from shadowlab.lab.sweeps.execution import default_template
from shadowlab.lab.sweeps.grid import read_sweep
from shadowlab.models.chemistry.catalogue import shipped_path
from shadowlab.states.state import as_state

SAMPLES = Path(__file__).parents[1] / "samples"
CLEAN = """name = "tést"
molecules = ["H2", "HeH+"]
encodings = ["jw", "bk"]
methods = ["shadow_grouping"]
shots = [1000]
"""


def identities(path):
    return {point.identity: point.point_seed for point in read_sweep(path).points}


@pytest.mark.parametrize("name", ["version1", "every-key", "files"])
def test_the_identities_of_version_1_never_change(name):
    points = read_sweep(SAMPLES / f"{name}.toml").points
    found = {point.title: [point.identity, point.point_seed] for point in points}
    assert found == json.loads((SAMPLES / f"{name}.json").read_text())


def test_an_identity_is_the_documented_hash(sweep_file):
    text = (
        '{"basis":"sto-3g","convergence":4,"encoding":"jw","method":"ogm","molecule":"H2",'
        '"repeats":100,"seed":0,"shots":100,"state":"ground"}'
    )
    assert list(identities(sweep_file())) == ["v1-" + hashlib.sha256(text.encode()).hexdigest()[:32]]


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[3].glob("sweeps/*.toml")), ids=lambda path: path.name
)
def test_the_example_sweeps_are_valid(path):
    sweep = read_sweep(path)
    assert sweep.name == path.stem and len(sweep.points) > 1


def test_order_neighbours_and_spelled_out_defaults_change_no_point(sweep_file):
    few = identities(sweep_file(encodings='["jw", "bk"]', shots="[10, 20]"))
    many = identities(
        sweep_file(
            name='"another"',
            molecules='["HeH+", {name = "H2", basis = "STO-3G"}, "H2"]',
            encodings='["bk", "parity", "jw"]',
            reductions='"none"',
            backends='"built-in"',
            estimators='"default"',
            shots="[2e1, 30, 10, 10]",
        )
    )
    assert few.items() < many.items() and len(set(many.values())) == len(many) == 18


def test_each_axis_gives_points_of_their_own(sweep_file):
    points = read_sweep(
        sweep_file(
            basis_sets='["sto-3g", "6-31g"]',
            reductions='["none", "z2"]',
            states='["hartree_fock", {name = "random", seed = [1, 2]}]',
            methods='[{name = "ogm", prune = [true, false]}]',
            estimators='["mean", "weighted"]',
            backends='["built-in", "aer"]',
            seed="[1, 2]",
        )
    ).points
    assert len(points) == 2 * 2 * 3 * 2 * 2 * 2 * 2 == len({str(point.run_params()) for point in points})
    assert len({point.point_seed for point in points}) == len(points) // 2  # estimators share their shots


def test_only_integrals_take_an_encoding(sweep_file, tmp_path):
    shutil.copy(SAMPLES / "pair.txt", tmp_path)
    (tmp_path / "h2.dump").write_text(Path(shipped_path("H2", "sto-3g")).read_text(), encoding="utf-16")
    molecules = '["pair.txt", "h2.dump", {name = "hubbard", sites = 2}, {name = "ising", sites = [[2, 2]]}]'
    points = read_sweep(sweep_file(molecules=molecules, encodings='["jw", "bk"]')).points
    assert [point.run_params()["encoding"] for point in points] == ["none", "jw", "bk", "jw", "bk", "none"]


def test_a_file_counts_by_its_content_wherever_the_sweep_lies(sweep_file, tmp_path):
    shutil.copy(SAMPLES / "pair.txt", tmp_path)
    before = identities(path := sweep_file(molecules='"pair.txt"'))
    (moved := tmp_path / "moved").mkdir()
    for name in ("pair.txt", path.name):
        shutil.move(tmp_path / name, moved)
    assert identities(moved / path.name) == before
    (moved / "pair.txt").write_text("ZZ\n2.0\n")
    assert not identities(moved / path.name).keys() & before.keys()


def test_a_template_counts_by_its_code(sweep_file):
    notebook, path, found = nbformat.reads(default_template(), 4), sweep_file(template='"mine.ipynb"'), []
    for cell in (None, 0, -1):
        if cell is not None:
            notebook.cells[cell].source += "\n1"
        nbformat.write(notebook, "mine.ipynb")
        found.append(identities(path))
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize(
    "raw",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "  # a note\n\n").encode(),
        CLEAN.lower().encode(),
        CLEAN.replace("é", "e\u0301").encode(),
        CLEAN.upper().replace("TÉST", "tést").encode(),
        re.sub(r'"(.*?)"', r"“\1”", CLEAN).replace(" = ", "\u00a0= ").encode(),
        CLEAN.replace("1000", "1.0D+03").encode(),
        CLEAN.replace("1000", "10000.0e−1").encode(),
        (CLEAN.replace("[1000]", "1_000") + "frozen_core = False").encode(),
        CLEAN.replace("shadow_grouping", " Shadow Grouping").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(raw, tmp_path):
    (tmp_path / "clean.toml").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "typed.toml").write_bytes(raw)
    assert read_sweep("typed.toml").name == "tést" and identities("typed.toml") == identities("clean.toml")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"method": '"ogm"'}, r"line 5: method: Unknown key 'method'. Did you mean 'methods'.*shots"),
        ({"methods": '["ogn"]'}, r"line 3: methods: Unknown method 'ogn'.*Choose from: .*shadow_grouping"),
        ({"methods": None}, "the key 'methods' is missing"),
        ({"Methods": '"l1"'}, "given twice"),
        ({"methods": "[]"}, "methods: the list is empty"),
        ({"methods": "[ogm]"}, "line 3: not valid TOML.*quotes"),
        ({"methods": "[{prune = true}]"}, "methods: an entry is a name"),
        ({"methods": '[{name = "ogm", prunes = true}]'}, "option of ogm 'prunes'.*Choose from: prune"),
        ({"methods": '[{name = "ogm", prune = "no"}]'}, "prune must be True or False"),
        ({"methods": '[{name = "ogm", prune = 2020-01-01}]'}, "prune is a date"),
        ({"methods": '"shadow_grouping"', "estimators": '"weighted"'}, "shadow_grouping with the estimator"),
        ({"estimators": '"median"'}, "estimators: Unknown estimator.*median_of_means"),
        ({"molecules": '["H2", "LiF"]'}, "line 2: molecules: Unknown molecule or file 'LiF'.*BeH2"),
        ({"molecules": '"data/h.txt"'}, "molecules: there is no file .*data/h.txt"),
        ({"molecules": '"cut.txt"'}, r"molecules: .*cut.txt, line \d"),
        ({"molecules": '"ising"'}, "ising needs its size"),
        ({"molecules": '{name = "ising", sites = 40}'}, "40 qubits is above the limit"),
        ({"molecules": '{name = "H2", colour = 1}'}, "H2 has no setting 'colour'"),
        ({"molecules": '"m.mtx"'}, "m.mtx is a matrix, which only xbm measures"),
        ({"molecules": '"m.mtx"', "methods": '"xbm"'}, "not Hermitian"),
        ({"encodings": '["jw", "kb"]'}, "line 5: encodings: Unknown encoding 'kb'.*jkmn"),
        ({"reductions": '"z3"'}, "reductions: Unknown reduction.*parity, z2"),
        ({"frozen_core": '"yes"'}, "frozen_core: "),
        ({"states": '"excited"'}, "states: Unknown state or file.*hartree_fock"),
        ({"states": '"one.qasm"'}, "acts on 4 qubits, but the state has 1"),
        ({"states": '"cut.txt"'}, "not a state in OpenQASM"),
        ({"states": '{name = "ground", seed = 1}'}, "ground has no setting 'seed'"),
        ({"backends": '"air"'}, "backends: Unknown back end.*aer"),
        ({"backends": '"ibm_nowhere"'}, "must state `repeats`"),
        ({"shots": "[100, 0]"}, "line 4: shots: .*at least 1"),
        ({"shots": "[10.5]"}, "whole number"),
        ({"shots": '"many"'}, "whole number"),
        ({"shots": "[true]"}, "whole number"),
        ({"shots": "[inf]"}, "whole number"),
        ({"shots": "[1e12]"}, "at most 1,000,000,000"),
        ({"shots": "[100, 10.000]"}, "10.000 could be 10 or 10000"),
        ({"shots": "[100, 10"}, "line 4: not valid TOML"),
        ({"repeats": "[1, 2]"}, "repeats: give one number"),
        ({"seed": "-1"}, "seed: .*at least 0"),
        ({"name": '""'}, "name: "),
        ({"version": "2", "future": "1"}, "upgrade shadowlab"),
        ({"template": '"cut.txt"'}, "is not a Jupyter notebook"),
        ({"template": '"untagged.ipynb"'}, "no cell tagged 'parameters'"),
        ({"template": '"absent.ipynb"'}, "template: .*absent.ipynb"),
        ({"parameters": "{noise = 1}"}, "the file names none"),
        ({"parameters": "{shots = 1}", "template": '"x"'}, "none that the sweep sets"),
        ({"parameters": '{"a = 1; b" = 1}', "template": '"x"'}, "must be a Python name"),
        ({"parameters": '{ibm_token = "abc"}', "template": '"x"'}, "pass secrets in the environment"),
        (
            {"shots": list(range(1, 1001)), "seed": list(range(1000))},
            "1,000,000 points, above the limit of 100,000",
        ),
    ],
)
def test_a_mistake_is_named_before_anything_runs(keys, message, sweep_file):
    Path("cut.txt").write_text("ZZ\n1.0\nXX\n")
    Path("one.qasm").write_text(qasm2.dumps(QuantumCircuit(1)))
    mmwrite("m.mtx", coo_array(np.array([[0, 1.0], [0, 0]])))
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("shots = 1")]), "untagged.ipynb")
    with pytest.raises(ValueError, match=rf"sweep\.toml.*{message}"):
        read_sweep(sweep_file(**keys))


def test_a_state_file_may_be_qasm_qpy_or_an_array():
    circuit = QuantumCircuit(2)
    circuit.ry(0.8, 0)
    circuit.cx(0, 1)
    circuit.sx(1)
    vector = as_state(circuit, 2).vector
    circuit.measure_all()
    Path("a").write_text(qasm2.dumps(circuit), encoding="utf-16")
    Path("b").write_text(qasm3.dumps(circuit))
    with open("c", "wb") as file:
        qpy.dump(circuit, file)
    np.save("d.npy", vector)
    for name in ("a", "b", "c", "d.npy"):
        assert abs(np.vdot(as_state(read_state(Path(name)), 2).vector, vector)) == pytest.approx(1)
    np.save("pickled.npy", np.array([{}]))
    with pytest.raises(ValueError, match="pickled.npy"):
        read_state(Path("pickled.npy"))
