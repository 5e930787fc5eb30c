"""Terms under keys of their own in JSON, and the order of HamLib's qubits."""

import json

import h5py
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import RuntimeEncoder

import shadowlab as sl
from shadowlab.lab.cli import main
from shadowlab.lab.sweeps.grid import read_sweep

TERMS, OTHER = {"ZI": 0.5, "IX": 0.25}, {"XX": 2.0}
GEOMETRY = {"atoms": ["H", "H"], "z": [0.0, 0.8]}


@pytest.fixture
def saved(tmp_path):
    def save(document, write=lambda value: json.dumps(value, cls=RuntimeEncoder)):
        (path := tmp_path / "h.json").write_text(write(document))
        return path

    return save


@pytest.mark.parametrize(
    "terms",
    [
        TERMS,
        list(TERMS.items()),
        [{"label": label, "coeff": {"real": value, "imag": 0}} for label, value in TERMS.items()],
        {"labels": list(TERMS), "coeffs": list(TERMS.values())},
        {"n_qubits": 2, "terms": TERMS},
        [["Z", [1], 0.5], ["X", [0], 0.25]],
        SparsePauliOp.from_list(TERMS.items()),
    ],
)
def test_terms_in_any_form_under_a_key_of_their_own(saved, terms):
    path = saved(GEOMETRY | {"Z": [1, 1], "centre": {"x": 0, "y": 0, "z": 0.4}, "jordan_wigner": terms})
    H = sl.load_hamiltonian(path)
    assert H.to_dict() == TERMS and sl.ground_energy(H) == pytest.approx(-0.75)
    assert H.metadata["notes"]["z"] == [0.0, 0.8] and sl.list_datasets(path) == ["jordan_wigner"]


@pytest.mark.parametrize("write", [json.dumps, repr])
@pytest.mark.parametrize(
    ("document", "names"),
    [
        (GEOMETRY | {"jw": TERMS, "bk": OTHER}, ["jw", "bk"]),
        ({"hamiltonian": TERMS, "observable": OTHER}, ["hamiltonian", "observable"]),
        ({"hamiltonian": {"jw": TERMS, "bk": OTHER}}, ["hamiltonian/jw", "hamiltonian/bk"]),
        ({"0.7": {"terms": TERMS, "hf_energy": -1}, "0.8": {"a": {"b": OTHER}}}, ["0.7", "0.8/a/b"]),
    ],
)
def test_several_are_chosen_by_name(saved, document, names, write):
    path = saved(document, write)
    assert sl.list_datasets(path) == names
    assert [sl.load_hamiltonian(path, dataset=name).to_dict() for name in names] == [TERMS, OTHER]
    for dataset, cause in [(None, "choose one with dataset="), ("parity", "none is called 'parity'")]:
        with pytest.raises(sl.FileFormatError, match=cause):
            sl.load_hamiltonian(path, dataset=dataset)


def test_nothing_of_the_operator_is_lost(saved):
    for document, cause in [
        ({"jw": TERMS, "nuclear_repulsion": 0.7}, "'nuclear_repulsion' beside the terms"),
        ({"jw": TERMS, "ZZ": [0.7, 0]}, "'ZZ' beside the terms"),
        ({"jw": {"X": 1.0}, "Z": [0.7, 0]}, "'Z' beside the terms"),
        ({"jw": TERMS | {"ZQ": 1}}, "'ZQ' is not a label"),
    ]:
        with pytest.raises(sl.FileFormatError, match=cause):
            sl.load_hamiltonian(saved(document))
    with pytest.warns(RuntimeWarning, match="'dipole' .* is not applied"):
        assert sl.load_hamiltonian(saved({"dipole": OTHER, "hamiltonian": TERMS})).to_dict() == TERMS
    with pytest.raises(sl.FileFormatError, match="leave out dataset="):
        sl.load_hamiltonian(saved(TERMS), dataset="jw")


def test_the_command_line_and_sweeps_choose_too(saved, capsys):
    path = saved({"jw": TERMS, "bk": OTHER})
    main(["plan", str(path), "--dataset", "bk", "--shots", "10", "--json"])
    assert json.loads(capsys.readouterr().out)["num_circuits"] == 1
    (sweep := path.with_name("s.toml")).write_text(
        'methods = "ogm"\nmolecules = [{name = "h.json", dataset = "bk"}]\nshots = [10]'
    )
    assert [H.to_dict() for H in read_sweep(sweep).observables.values()] == [OTHER]
    assert sl.load_problem(str(path), model={"dataset": "bk"})[0].to_dict() == OTHER


def test_hamlibs_qubit_0_is_the_rightmost_letter(tmp_path):
    with h5py.File(path := tmp_path / "h.hdf5", "w") as file:
        file["ham"] = "0.5 [X0 Z3]"
    H = sl.load_hamiltonian(path)
    assert H.to_dict() == {"ZIIX": 0.5}
