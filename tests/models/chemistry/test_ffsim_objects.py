"""ffsim's objects and bare integrals, against ffsim's own linear operators."""

import ffsim
import numpy as np
import pytest
from pyscf import ao2mo, gto, mcscf
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap

import shadowlab as sl

ELECTRONS = (2, 1)
REAL = ffsim.random.random_molecular_hamiltonian(3, seed=1, dtype=float)
STATE = ffsim.StateVector(ffsim.random.random_state_vector(9, seed=2), 3, ELECTRONS)
RESTRICTED = [
    ffsim.fermion_operator(REAL),
    ffsim.fermion_operator(REAL).normal_ordered(),
    ffsim.DoubleFactorizedHamiltonian.from_molecular_hamiltonian(REAL, z_representation=True),
    ffsim.SingleFactorizedHamiltonian.from_molecular_hamiltonian(REAL),
    REAL.to_unrestricted(),
    ffsim.DiagonalCoulombHamiltonian(REAL.one_body_tensor, np.array([np.ones((3, 3)) - np.eye(3)] * 2), 0.3),
    ffsim.fermi_hubbard_1d(3, tunneling=1, interaction=4),
]
OTHERS = [
    ffsim.random.random_molecular_hamiltonian(3, seed=1),
    ffsim.random.random_diagonal_coulomb_hamiltonian(3, seed=1),
    ffsim.number_operator(2, ffsim.Spin.BETA),
]


def matrix_of(operator):
    return ffsim.linear_operator(operator, 3, ELECTRONS) @ np.eye(9, dtype=complex)


def mean_of(operator):
    return np.vdot(STATE.vec, matrix_of(operator) @ STATE.vec).real


@pytest.fixture(scope="module")
def field():
    return gto.M(atom="Li 0 0 0; H 0 0 1.5", verbose=0).RHF().run()


@pytest.mark.parametrize("operator", RESTRICTED + OTHERS, ids=lambda item: type(item).__name__)
def test_any_operator_is_an_observable(operator):
    vector = Statevector(ffsim.qiskit.ffsim_vec_to_qiskit_vec(STATE.vec, 3, ELECTRONS))
    assert vector.expectation_value(sl.Hamiltonian(operator).to_qiskit()) == pytest.approx(mean_of(operator))


@pytest.mark.parametrize("operator", RESTRICTED, ids=lambda item: type(item).__name__)
def test_a_restricted_operator_is_a_molecule(operator):
    H = sl.molecule(operator, electrons=ELECTRONS, encoding="bk")
    assert sl.ground_energy(H) == pytest.approx(np.linalg.eigvalsh(matrix_of(operator))[0], abs=1e-6)


def test_what_is_no_molecule_says_what_to_do():
    spinless = ffsim.MolecularHamiltonianSpinless(np.diag([-1.0, 2.0]), np.zeros((2,) * 4), 0.5)
    for operator in (OTHERS[-1], spinless):
        with pytest.raises(ValueError, match=r"same for both spins. Hamiltonian\(operator\)"):
            sl.molecule(operator, electrons=2)
    assert sl.Hamiltonian(spinless).to_dict() == {"II": 1.0, "IZ": 0.5, "ZI": -1.0}
    with pytest.raises(ValueError, match="even number of qubits"):
        sl.Hamiltonian(OTHERS[-1], num_qubits=7)


def test_a_fermion_operator_takes_the_width_of_the_state_before_transpiling():
    circuit = QuantumCircuit(4)
    circuit.x(2)
    placed = transpile(circuit, coupling_map=CouplingMap.from_line(6), initial_layout=[5, 4, 1, 0])
    down = ffsim.number_operator(0, ffsim.Spin.BETA)
    for state in (circuit, placed):
        assert sl.expectation(down, state, 100, seed=1).value == pytest.approx(1)
        assert sl.expectation([down, 2 * down], state, 100, seed=1).values == pytest.approx([1, 2])
        assert sl.Estimator(seed=1).run([(state, down)]).result()[0].data.evs == pytest.approx(1)


def test_molecular_data_and_bare_integrals_go_wherever_a_hamiltonian_does(field):
    active, data = mcscf.CASCI(field, 3, 2).run(), ffsim.MolecularData.from_scf(field, active_space=[1, 2, 3])
    (one, constant), packed = active.get_h1eff(), active.get_h2eff()
    two = ao2mo.restore(1, packed, 3)
    bare = [(constant, one, two), (one, packed, constant), [one, ao2mo.restore(8, packed, 3), constant]]
    for H in (data, sl.molecule(data), *(sl.molecule(parts, electrons=2) for parts in bare)):
        assert sl.ground_energy(H) == pytest.approx(active.e_tot, abs=1e-7)
    assert sl.random_ansatz(data, seed=1) == sl.random_ansatz(sl.molecule(data), seed=1)
    state = sl.hartree_fock_state(data)
    for given in (data, bare[0], bare[1]):
        alone = sl.expectation(given, state, 2000, "orbital", seed=1)
        listed = sl.expectation([given, given], state, 2000, seed=1)
        for result in (alone, listed[1], sl.estimate(listed.data, given)):
            assert abs(result.value - field.e_tot) < 5 * result.stderr + 1e-7
        pub = sl.Estimator(default_shots=2000, seed=1).run([(state, given)]).result()[0].data
        assert abs(pub.evs - field.e_tot) < 5 * pub.stds + 1e-7


def test_bare_integrals_in_another_convention_are_noticed():
    one, two = REAL.one_body_tensor, REAL.two_body_tensor
    for other, advice in [("prqs", (0, 2, 1, 3)), ("prsq", (0, 3, 1, 2))]:
        given = np.einsum(f"pqrs->{other}", two)
        with pytest.raises(ValueError, match="chemists' order") as caught:
            sl.molecule((one, given), electrons=2)
        assert f"transpose{advice}" in str(caught.value) and np.array_equal(given.transpose(advice), two)
    both_spins = np.kron(two, np.einsum("ab,cd->abcd", np.eye(2), np.eye(2)))
    with pytest.warns(RuntimeWarning, match="spin orbitals"):
        sl.molecule((np.kron(one, np.eye(2)), both_spins), electrons=2)


@pytest.mark.parametrize("method", ["optimal", "orbital"])
def test_a_state_vector_is_a_state(method):
    alone = sl.expectation(REAL, STATE, 20_000, method, seed=1)
    pub = sl.Estimator(method=method, default_shots=20_000, seed=1).run([(STATE, REAL)]).result()[0].data
    assert abs(alone.value - mean_of(REAL)) < 5 * alone.stderr and abs(pub.evs - mean_of(REAL)) < 5 * pub.stds
