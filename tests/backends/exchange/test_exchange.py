import csv
import json

import numpy as np
import pytest
from helpers import exact_value, random_cliffords, random_hamiltonian, random_vector
from qiskit import qasm3
from qiskit.quantum_info import Statevector

import shadowlab as sl
from shadowlab.backends.exchange.counts import import_counts
from shadowlab.backends.exchange.export import export_bases, export_qasm

PLAN = sl.Plan.from_bases({"ZZ": 1.0, "XY": 0.5}, {"ZZ": 1070, "XY": 30})
COUNTS = [{"01": 1060, "11": 10}, {"00": 30}]


@pytest.mark.parametrize("kind", ["pauli", "clifford", "povm"])
@pytest.mark.parametrize("with_state", [True, False])
def test_exported_programs_have_the_settings_probabilities(kind, with_state, tmp_path):
    rng = np.random.default_rng(1)
    hamiltonian, state = random_hamiltonian(rng, 6, 2), random_vector(rng, 2)
    plan = sl.plan(hamiltonian, 4000, "sic_povm" if kind == "povm" else "ldf", seed=1)
    if kind == "clifford":
        plan = sl.Plan(hamiltonian, random_cliffords(rng, 3, 2), [5, 0, 7])
    export_qasm(plan, tmp_path, state if with_state else None)
    rows = list(csv.DictReader((tmp_path / "settings.csv").read_text().splitlines()))
    assert [int(row["shots"]) for row in rows] == plan.counts[plan.counts > 0].tolist()
    for row in rows:
        circuit = qasm3.load(tmp_path / row["file"])
        measured = [(item.qubits[0], item.clbits[0]) for item in circuit.data if item.name == "measure"]
        assert measured == list(zip(circuit.qubits, circuit.clbits, strict=True))
        start = np.array([1]) if with_state else state
        final = Statevector(np.pad(start, (0, 2**circuit.num_qubits - len(start))))
        found = final.evolve(circuit.remove_final_measurements(inplace=False)).probabilities()
        assert np.allclose(found, plan.settings[int(row["setting"])].probabilities(state))
    assert sl.load(tmp_path / "plan.npz").counts.tolist() == plan.counts.tolist()


def test_a_table_of_bases_goes_out_and_its_counts_come_back(tmp_path):
    rng = np.random.default_rng(2)
    hamiltonian, state = random_hamiltonian(rng, 12, 3), random_vector(rng, 3)
    export_bases(plan := sl.plan(hamiltonian, 20_000, "sorted_insertion"), tmp_path / "bases.csv")
    counts = {}
    for row in csv.DictReader((tmp_path / "bases.csv").read_text().splitlines()):
        alone = sl.Plan.from_bases(hamiltonian, {row["basis"]: int(row["shots"])})
        histogram = sl.measure(alone, state, seed=rng).get_counts(0)
        counts[row["setting"]] = {outcome[::-1]: count for outcome, count in histogram.items()}
    result = sl.estimate(import_counts(plan, counts, qubit_zero="left"))
    assert abs(result.value - exact_value(hamiltonian, state)) < 4 * result.stderr
    with pytest.raises(ValueError, match="use export_qasm"):
        export_bases(sl.plan(hamiltonian, 10, "sic_povm"), tmp_path / "other.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(COUNTS),
        json.dumps({"xy": {"0x0": 30}, "0": {"0 1": 1060.0, "0b11": "10"}}),
        "setting,outcome,count\n0,01,1060\n0,11,10\n1,00,30\n",
        "Run 7, Monday\r\n\r\nCount;Note;Basis;Bitstring\r\n"
        '1000;a;ZZ;"01"\r\n60;;ZZ;01\r\n10,0;;ZZ;11\r\n30;;XY;\'00\r\n;;;\r\n',
        "\tsetting\toutcome\tcount\n\t0\t01\t1060\n\t0\t11\t10\n\t1\t00\t30\n",
        "basis outcome\n" + "ZZ 01\n" * 1060 + "ZZ 11\n" * 10 + "XY 00\n" * 30,
        "setting,outcome,count\n0E+00,01,1.06E+03\n0.00E+00,11,10\n1E+00,00,30\n",
        "setting;outcome;count\n0,00E+00;01;1060\n0,0;11;10\n1,00E+00;00;30\n",
    ],
    ids=range(8),
)
def test_files_of_counts(text, encoding, tmp_path):
    (tmp_path / "counts").write_bytes(text.encode(encoding))
    data = import_counts(PLAN, tmp_path / "counts")
    assert [data.get_counts(0), data.get_counts(1)] == COUNTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("setting,outcome,count\n0,1,5\n", "line 2.*not a string of 2 bits.*leading zeros"),
        ("setting,outcome,count\n2,01,5\n", "line 2.*at most 1"),
        ("setting,outcome,count\nZX,01,5\n", "no setting 'ZX'"),
        ("setting,outcome,count\n5E-01,01,5\n", "no setting '5E-01'"),
        ("setting,outcome,count\n0,01,\n0,11,5\n", "line 2.*count is empty"),
        ("setting,outcome,count\n,01,5\n", "line 2.*setting is empty"),
        ("setting,outcome,count\n0,1.1E+01,5\n", "keep the column as text"),
        ("setting,outcome,count\n0,01,-5\n", "at least 0"),
        ("setting,outcome,count\n0,01,0.25\n", "not a whole number"),
        ("setting,outcome,count\n0,01,1,060\n", "header's 3 fields"),
        ("setting;outcome;count\n0;01;1.000\n", "decimals or thousands"),
        ("setting,outcome,probability\n0,01,1\n", "'probability' and no count"),
        ("setting,outcome,count\n0,01,1e12\n", "at most 1,000,000,000"),
        ("setting,outcome,count\n", "no shots"),
        ("0,01,5\n", "needs a header"),
        ('[{"01": 1, "01": 2}]', "appears twice"),
        ('{"01": 1060}', "needs a histogram"),
        ('[{"01": true}]', "whole number"),
        ('[{"01": 1', "not valid JSON"),
    ],
)
def test_bad_counts_are_refused(text, message, tmp_path):
    (tmp_path / "counts").write_text(text)
    with pytest.raises(ValueError, match=message):
        import_counts(PLAN, tmp_path / "counts")


def test_a_missing_setting_is_named_and_goes_into_the_bias_bound():
    with pytest.warns(RuntimeWarning, match="setting 1 with 0 for 30"):
        assert sl.estimate(import_counts(PLAN, [COUNTS[0], None])).bias_bound == 0.5


def test_a_basis_that_is_listed_twice_shares_its_shots():
    plan = sl.Plan(PLAN.observable, PLAN.settings.take(np.array([0, 1, 0])), [1000, 30, 70])
    assert import_counts(plan, {"ZZ": COUNTS[0], "XY": COUNTS[1]}).counts.tolist() == [1000, 30, 70]


@pytest.mark.parametrize("first", ["```json", "// exported"])
def test_json_with_a_line_in_front_is_not_taken_for_a_table(first, tmp_path):
    (path := tmp_path / "counts.json").write_text(first + '\n{"Z": {"0": 3}}\n')
    with pytest.raises(ValueError, match="line 1: this is not valid JSON"):
        sl.import_counts(sl.Plan.from_bases("Z", {"Z": 3}), path)
