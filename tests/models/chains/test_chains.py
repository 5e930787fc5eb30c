"""Matrix product states, against statevectors, stabilizer states, free fermions and TeNPy's own figures."""

import numpy as np
import pytest
from helpers import random_hamiltonian
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, StabilizerState, Statevector
from scipy.stats import chisquare

import shadowlab as sl
from shadowlab.lab.problems import build_state, pack_state, read_state
from shadowlab.lab.sweeps.grid import read_sweep
from shadowlab.models.chains import contraction
from shadowlab.models.chains.state import as_chain, compressed, from_tensors, zero_state
from shadowlab.planners.design.covariance import sort_into_blocks, state_covariance
from shadowlab.planners.references.reference import as_reference
from shadowlab.states import chains
from shadowlab.states.chains import evolved_chain, small_gates
from shadowlab.states.state import as_state

CIRCUIT = random_circuit(5, 6, max_operands=3, seed=1)
VECTOR = Statevector(CIRCUIT)
H = random_hamiltonian(np.random.default_rng(1), 30, 5, idle=0.5)


@pytest.fixture(scope="module")
def chain():
    return evolved_chain(zero_state(5), small_gates(CIRCUIT, range(5)))


def test_gates_on_distant_qubits_give_qiskits_state(chain):
    assert chain.qubits != tuple(range(5)) and VECTOR.equiv(chain.to_vector())
    assert chain.expectation_value(H) == pytest.approx(VECTOR.expectation_value(H.to_qiskit()).real)


def test_strings_that_outgrow_the_memory_are_split(chain, monkeypatch):
    monkeypatch.setattr(contraction, "_MOST_NUMBERS", 40)
    assert np.allclose(chain.means(H.x, H.z), [VECTOR.expectation_value(Pauli(label)) for label in H.labels])


@pytest.mark.parametrize("keep", ["all", "class"])
def test_covariances_are_those_of_the_amplitudes(chain, keep):
    blocks = sort_into_blocks(H, ghosts=True, keep=keep)
    ours, theirs = (state_covariance(blocks, as_reference(H, state).state, 0.02) for state in (chain, VECTOR))
    assert np.allclose(ours, theirs)


def test_truncation_is_the_lost_fidelity():
    rng = np.random.default_rng(2)
    state = from_tensors(
        [rng.normal(size=shape) for shape in [(1, 2, 2), (2, 2, 4), (4, 2, 2), (2, 2, 1)]], range(4)
    )
    cut = compressed(state, 2)
    assert cut.truncation == pytest.approx(1 - abs(np.vdot(cut.to_vector(), state.to_vector())) ** 2)
    assert cut.truncation > 1e-4 and cut.bond_dimension == 2


@pytest.mark.parametrize("entangling", [False, True])
@pytest.mark.parametrize("method", ["sorted_insertion", "tilted"])
def test_shots_and_exact_errors_are_those_of_the_amplitudes(chain, method, entangling):
    observable = sl.ising(5) if method == "tilted" else H
    plan = sl.plan(observable, 40_000, method, entangling=entangling, seed=1)
    ours, theirs = sl.exact_error(plan, chain), sl.exact_error(plan, VECTOR)
    assert (ours.bias, ours.variance) == pytest.approx((theirs.bias, theirs.variance), abs=1e-10)
    data = sl.measure(plan, chain, seed=1)
    parts = np.split(data.outcomes[:, 0].astype(int), np.cumsum(plan.counts)[:-1])
    expected = np.concatenate(
        [n * each.probabilities(VECTOR) for n, each in zip(plan.counts, plan.settings, strict=True)]
    )
    seen, often = np.concatenate([np.bincount(part, minlength=32) for part in parts]), expected > 5
    pooled = [np.append(row[often], row[~often].sum() + 1) for row in (seen, expected)]
    assert chisquare(*pooled).pvalue > 1e-4 and data.info["truncation"] < 1e-20


def test_a_wide_shallow_circuit_is_a_state_and_a_reference():
    circuit, observable = QuantumCircuit(70), sl.heisenberg(70, field=0.5)
    circuit.h(range(0, 70, 3))
    for qubit in [*range(0, 69, 3), *range(1, 68, 6)]:
        circuit.cx(qubit, qubit + 1)
    oracle = StabilizerState(circuit)
    truth = observable.coeffs @ [oracle.expectation_value(Pauli(label)) for label in observable.labels]
    result = sl.expectation(observable, circuit, 4000, reference=circuit, effort=0.1, seed=1)
    error = sl.exact_error(result.data[0].plan, circuit)
    assert abs(result.value - truth) < 4 * error.rmse and result.stderr == pytest.approx(error.rmse, rel=0.1)


def test_a_truncated_circuit_warns_and_a_deep_one_is_refused(monkeypatch):
    monkeypatch.setattr(chains, "_MOST_BOND", 4)

    def crossing(angle):
        circuit = QuantumCircuit(30)
        for qubit in range(3):
            circuit.rxx(angle, qubit, qubit + 1)
        for _ in range(3):
            circuit.ry(1.0, range(6))
            for qubit in range(5):
                circuit.rzz(angle, qubit, qubit + 1)
        return circuit

    with pytest.warns(RuntimeWarning, match="discarded a weight"):
        data = sl.measure(sl.plan("Z" * 30, 5, "ldf"), crossing(0.4))
    assert data.info["truncation"] > 1e-10
    with pytest.raises(ValueError, match="too entangled"):
        as_state(crossing(1.5), 30).simulate()


@pytest.mark.parametrize(
    "hamiltonian",
    [
        sl.hubbard(4, electrons=(2, 1)),
        sl.molecule("H2"),
        sl.Hamiltonian({"XYI": 1.0, "IZY": 0.7, "ZII": 0.4, "IIX": -0.3, "IXI": 0.6, "III": 2.0}),
        sl.Hamiltonian({"XY": 1.0, "ZI": 0.5, "IZ": 0.2}),
        sl.Hamiltonian({"Y": 1.0}),
    ],
    ids=["sector", "molecule", "complex", "two qubits", "one qubit"],
)
def test_dmrg_finds_the_exact_ground_state(hamiltonian):
    state = sl.ground_state(hamiltonian, bond_dimension=16)
    assert abs(np.vdot(state.to_vector(), sl.ground_state(hamiltonian).data)) == pytest.approx(1)
    assert state.truncation < 1e-12


def test_a_small_bond_dimension_is_reported_and_survives_a_sweeps_file(tmp_path):
    hamiltonian = sl.ising(20)
    (path := tmp_path / "state").write_bytes(pack_state(build_state(hamiltonian, "ground:2")))
    state, exact = read_state(path), -np.linalg.svd(np.eye(20) + np.eye(20, k=1), compute_uv=False).sum()
    metrics = sl.assess(hamiltonian, state, 100, "ldf", repeats=2, seed=1).metrics
    assert metrics["bond_dimension"] == 2 and 1e-5 < metrics["truncation"] < 1e-2
    assert 1e-4 < metrics["value_exact"] - exact < 0.1


def test_a_tenpy_state_keeps_its_spins_though_it_sorts_them_by_charge():
    from tenpy import MPS, SpinHalfSite

    state = MPS.from_singlets(
        SpinHalfSite("Sz"), 4, [(0, 2)], lonely=[1, 3], lonely_state="up", unit_cell_width=4
    )
    assert state.expectation_value("Sigmaz")[1] == pytest.approx(1)
    assert sl.expectation({"IIZI": 1.0, "IXIX": 10.0}, state, 50, seed=1).value == pytest.approx(-9)


def test_bad_input_is_named(chain):
    reset = QuantumCircuit(30)
    reset.reset(0)
    for call, message in [
        (lambda: sl.ground_state(sl.ising(4), bond_dimension=0), "bond_dimension must be at least 1"),
        (
            lambda: sl.ground_state(sl.hubbard(2, electrons=2, encoding="parity"), bond_dimension=4),
            "Jordan-Wigner",
        ),
        (lambda: sl.expectation("ZZ", chain, 10), "2 qubits, but the state has 5"),
        (lambda: as_state(reset, 30).simulate(), "only gates, not 'reset'"),
        (lambda: from_tensors([np.ones((1, 3, 1))], [0]), "needs the shape"),
        (lambda: from_tensors([np.zeros((1, 2, 1))], [0]), "zero vector"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_sweep_file_asks_for_dmrg(tmp_path):
    (path := tmp_path / "sweep.toml").write_text(
        'molecules = [{name = "ising", sites = 40}]\nstates = [{name = "ground", bond_dimension = [2, 4]}]\n'
        'methods = ["tilted"]\nshots = [100]\n'
    )
    assert [point.problem.state for point in read_sweep(path).points] == ["ground:2", "ground:4"]


def test_dmrg_that_does_not_settle_warns_at_the_callers_line(monkeypatch):
    from tenpy import TwoSiteDMRGEngine

    check = TwoSiteDMRGEngine.is_converged  # still called, since TeNPy warns of options that nothing reads
    monkeypatch.setattr(TwoSiteDMRGEngine, "is_converged", lambda engine: check(engine) & False)
    with pytest.warns(RuntimeWarning, match="has not settled") as caught:
        sl.ground_state(sl.ising(3), bond_dimension=2)
    assert caught.pop(RuntimeWarning).filename == __file__


def tenpy_sites():
    from tenpy.networks import site

    for sort in (True, False):
        for conserve in ("Sz", "parity", None):
            yield site.SpinHalfSite(conserve, sort_charge=sort), "up", "down"
            yield site.SpinSite(0.5, conserve, sort_charge=sort), "up", "down"
        for conserve in ("Z", None):
            yield site.ClockSite(2, conserve, sort_charge=sort), "up", "down"
    for conserve in ("N", "parity", None):
        yield site.FermionSite(conserve), "empty", "full"
        yield site.BosonSite(1, conserve), "vac", "1"


def test_every_two_level_tenpy_site_is_read_by_its_labels():
    from tenpy import MPS

    for site, zero, one in tenpy_sites():
        state = MPS.from_product_state([site] * 3, [one, zero, zero], unit_cell_width=3)
        assert sl.expectation({"IIZ": 1.0, "ZII": 10.0}, state, 10, seed=1).value == pytest.approx(9), site


def test_a_tenpy_spin_keeps_its_direction():
    from tenpy import MPS, SpinSite

    spin = np.array([0.6, 0.8 * np.exp(0.7j)])
    state = MPS.from_product_state([SpinSite(0.5, None)] * 2, [spin, "up"], dtype=complex, unit_cell_width=2)
    for letter in "XYZ":
        theirs = 2 * state.expectation_value("S" + letter.lower())[0]
        assert as_chain(state).expectation_value("I" + letter) == pytest.approx(theirs)


def test_tenpy_sites_that_are_no_qubits_are_named():
    from tenpy import MPS, LegCharge, Site, SpinHalfFermionSite, SpinSite

    def product(site, label):
        return MPS.from_product_state([site] * 4, [label] * 4, unit_cell_width=4)

    for site, size in [(SpinSite(1), 3), (SpinHalfFermionSite(), 4)]:
        with pytest.raises(ValueError, match=f"two states, but .* has {size}"):
            as_chain(product(site, "up"))
    with pytest.warns(RuntimeWarning, match=r"\['g', 'e'\] count from 0"):
        assert as_chain(product(Site(LegCharge.from_trivial(2), ["g", "e"]), "e")).to_vector()[-1] != 0
    grouped = product(SpinSite(0.5), "down")
    grouped.group_sites(2)
    with pytest.raises(ValueError, match="group_split"):
        as_chain(grouped)
    grouped.group_split({"chi_max": 4})
    assert as_chain(grouped).expectation_value("IIIZ") == pytest.approx(-1)
