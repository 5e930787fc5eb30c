"""Density matrices against PySCF and ffsim."""

import pickle
from dataclasses import replace

import ffsim
import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import shadowlab as sl
from shadowlab.inference.solve import best_solver
from shadowlab.inference.weights import dense
from shadowlab.measurement.density.element_operators import element_operators, storage_of
from shadowlab.measurement.density.rotations import parity_masks
from shadowlab.models.chemistry.catalogue import shipped_path
from shadowlab.models.chemistry.fcidump import read_fcidump
from shadowlab.models.fermions.elements import Elements, positive_blocks, sum_rules

NAMES = "one", "two", "one_by_spin", "two_by_spin"
H2, H3, H4 = map(sl.molecule, ("H2", "H3", "H4"))


def pyscf_matrices(vector, orbitals, electrons):
    found = fci.direct_spin1.make_rdm12(vector, orbitals, electrons)
    found += fci.direct_spin1.make_rdm12s(vector, orbitals, electrons)
    return dict(zip(NAMES, map(np.array, found), strict=True))


def ground_matrices(name):
    own = read_fcidump(shipped_path(name, "sto-3g"))
    vector = fci.direct_spin1.kernel(own.one_body, own.two_body, own.orbitals, own.electrons, tol=1e-14)[1]
    return pyscf_matrices(vector, own.orbitals, own.electrons)


def complex_state(orbitals, electrons, seed=1):
    """A random state on qubits, and its matrices from ffsim, whose one-particle ones are transposed."""
    vector = ffsim.random.random_state_vector(ffsim.dim(orbitals, electrons), seed=seed)
    (one, two), (ones, twos) = (
        ffsim.rdms(vector, orbitals, electrons, rank=2, spin_summed=summed) for summed in (True, False)
    )
    matrices = dict(zip(NAMES, (one.T, two, ones.mT, twos), strict=True))
    return ffsim.qiskit.ffsim_vec_to_qiskit_vec(vector, orbitals, electrons), matrices


def assert_elements(elements, theta, expected):
    for name in NAMES:
        wanted = expected[name] if elements.imaginary else expected[name].real
        assert np.allclose(elements.tensors[name] @ theta, wanted.ravel(), rtol=0, atol=1e-7), name


def assert_near(result, expected):
    """Each entry within an interval that all together miss with a chance of about 1 in 1000."""
    for name in NAMES:
        low, high = result.interval(name, 1 - 1e-3 / expected[name].size)
        for part in (np.real, np.imag) if np.iscomplexobj(low) else (np.real,):
            assert (part(low) - 1e-6 <= part(expected[name])).all(), name
            assert (part(expected[name]) <= part(high) + 1e-6).all(), name
        errors = (abs(getattr(result, name) - expected[name]) ** 2).sum()
        assert errors < 4 * (getattr(result, f"{name}_stderr") ** 2).sum() + 1e-10, name


def exact_elements(hamiltonian, state, imaginary):
    elements = Elements((storage := storage_of(hamiltonian)).orbitals, imaginary)
    operators = element_operators(elements, storage)
    return elements, np.array([Statevector(state).expectation_value(o.to_qiskit()).real for o in operators])


@pytest.mark.parametrize("encoding", ["jw", "bk", "parity", "jkmn"])
@pytest.mark.parametrize(("name", "reduction"), [("H3", None), ("H3", "parity"), ("H4", "z2")])
def test_the_pauli_sums_give_pyscfs_matrices(name, encoding, reduction):
    hamiltonian = sl.molecule(name, encoding=encoding, reduction=reduction)
    assert_elements(*exact_elements(hamiltonian, sl.ground_state(hamiltonian), False), ground_matrices(name))


@pytest.mark.parametrize("electrons", [(2, 1), (3, 2), (1, 0)])
def test_a_complex_state_has_ffsims_matrices_and_obeys_the_rules(electrons):
    state, expected = complex_state(3, electrons)
    elements, theta = exact_elements(H3, state, True)
    assert_elements(elements, theta, expected)
    assert np.allclose(sum_rules(elements, electrons) @ theta, 0)
    for _, rows in positive_blocks(elements):
        block = (rows @ theta).reshape(2 * [round(rows.shape[0] ** 0.5)])
        assert np.allclose(block, block.conj().T) and np.linalg.eigvalsh(block)[0] > -1e-12


@pytest.mark.parametrize("imaginary", [False, True])
@pytest.mark.parametrize("method", ["orbital", "pairings"])
@pytest.mark.parametrize("postselect", [True, False])
def test_the_weights_are_unbiased_whatever_the_reference(method, imaginary, postselect):
    """The outcomes' exact chances come from the circuits. Without post-selection the state mixes two sectors."""
    plan = sl.plan_rdms(
        H4, 1000, method, imaginary=imaginary, electrons=(3, 2), postselect=postselect, seed=1
    )
    (state, expected), (other, theirs) = complex_state(4, (3, 2)), complex_state(4, (1, 2))
    if not postselect:
        state, expected = (state + other) / 2**0.5, {k: (expected[k] + theirs[k]) / 2 for k in NAMES}
    elements = Elements(4, imaginary)
    weights = best_solver(plan, element_operators(elements, storage_of(H4)))(
        plan.counts, plan.weights.electrons
    )
    signs = 1.0 - 2 * (np.bitwise_count(np.arange(256, dtype=np.uint64)[:, None] & parity_masks(8)) % 2)
    means = np.array([setting.probabilities(state) @ signs for setting in plan.settings])
    by_entry = np.vstack([dense(block.weights) for block in weights.blocks])
    assert_elements(elements, weights.constants + (plan.counts[:, None] * means).ravel() @ by_entry, expected)
    assert (len(plan.settings) > len(plan.info["density_matrices"]["partners"])) == (method == "orbital")
    assert abs(sl.exact_error(plan, state).bias) < 1e-10


@pytest.mark.parametrize(
    ("name", "built", "options"),
    [
        ("H4", {}, {"reference": "ci"}),
        ("H3", {}, {"method": "pairings"}),
        ("H3", {}, {"method": "shadow_grouping"}),
        ("H3", {"encoding": "bk"}, {"reference": "ci"}),
        ("H3", {"encoding": "parity", "reduction": "z2"}, {}),
    ],
)
def test_shots_give_pyscfs_matrices_also_after_saving(name, built, options, tmp_path):
    hamiltonian = sl.molecule(name, **built)
    result = sl.rdms(hamiltonian, sl.ground_state(hamiltonian), 100_000, seed=1, **options)
    assert_near(result, ground_matrices(name))
    assert (result.shots, result.kept, result.bias_bound) == (100_000, 1, 0)
    assert abs(result.energy.value - sl.ground_energy(hamiltonian)) < 4 * result.energy.stderr
    result.data[0].save(tmp_path / "a.shots")
    again = sl.rdms(sl.load(tmp_path / "a.shots"))
    assert np.allclose(again.two, result.two) and np.allclose(again.two_stderr, result.two_stderr)


@pytest.mark.parametrize("method", ["orbital", "optimal"])
def test_complex_matrices_and_complex_functions(method):
    state, expected = complex_state(3, (2, 1))
    result = sl.rdms(H3, state, 100_000, method, imaginary=True, reference=state, seed=1)
    assert_near(result, expected)
    current = np.array([[0, 1j, 0], [-1j, 0, 0], [0, 0, 0]])
    found = result.contract(current)
    assert found.value == pytest.approx((current * result.one).sum().real)
    real = result.contract(abs(current))
    assert np.hypot(found.stderr, real.stderr) / 2 == pytest.approx(result.one_stderr[0, 1])
    with pytest.raises(ValueError, match="not Hermitian"):
        result.contract(np.triu(current))


def test_an_active_space_of_pyscf_and_a_bare_operator():
    active = mcscf.CASCI(scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0)).run(), 3, 2).run()
    expected, hamiltonian = pyscf_matrices(active.ci, 3, (1, 1)), sl.molecule(active)
    for given in (active, hamiltonian.to_qiskit()):
        assert_near(sl.rdms(given, sl.ground_state(hamiltonian), 100_000, seed=1), expected)


def test_classical_shadows_serve_too_and_an_energy_plan_serves_what_it_spans():
    state = sl.ground_state(H2)
    assert_near(
        sl.rdms(sl.measure(sl.plan(H2, 50_000, "shadows", seed=1), state, seed=1)), ground_matrices("H2")
    )
    with pytest.warns(RuntimeWarning, match="unmeasured"):
        assert sl.rdms(sl.measure(sl.plan(H2, 1000, "ldf"), state, seed=1)).bias_bound >= 0.5
    data = sl.measure(sl.plan(H2, 100_000, "basis_rotation"), state, seed=1)
    with pytest.warns(RuntimeWarning, match="unmeasured"):
        found = sl.rdms(data)
    one, two = (ground_matrices("H2")[name] for name in ("one", "two"))
    assert (abs(found.one - one) <= 4 * found.one_stderr + 1e-9).all() and "bias up to" in repr(found)
    assert (abs(found.two - two) <= 4 * found.two_stderr + found.bias_bound).all()
    assert found.energy == sl.estimate(data)


@pytest.fixture(scope="module")
def chain():
    return sl.rdms(H4, sl.ground_state(H4), 50_000, seed=1)


def test_traces_are_exact_and_the_blocks_add_up(chain):
    assert np.allclose(np.einsum("spp->s", chain.one_by_spin), 2)
    assert np.allclose(np.einsum("pqrr->qp", chain.two), 3 * chain.one)
    up, mixed, down = chain.two_by_spin
    assert np.allclose(up + mixed + mixed.transpose(2, 3, 0, 1) + down, chain.two)


def test_a_contraction_has_the_covariance_of_its_entries(chain):
    own = read_fcidump(shipped_path("H4", "sto-3g"))
    energy, planned = chain.contract(own.one_body, own.two_body / 2, own.constant), sl.estimate(chain.data)
    assert (energy.value, energy.stderr) == pytest.approx((planned.value, planned.stderr), rel=1e-8)
    assert chain.energy.value == pytest.approx(energy.value)
    entries = chain.contract(two=np.eye(256).reshape(256, 4, 4, 4, 4), constant=1.0)
    assert np.allclose(entries.values, chain.two.ravel() + 1)
    assert np.allclose(entries.stderrs, chain.two_stderr.ravel())
    spin = chain.contract(one_by_spin=[np.diag([0, 1, 0, 0]), -np.diag([0, 1, 0, 0])])
    assert spin.value == pytest.approx(chain.one_by_spin[0, 1, 1] - chain.one_by_spin[1, 1, 1])


def test_intervals_cover_and_errors_are_the_scatter():
    plan, state, exact = sl.plan_rdms(H4, 30_000, seed=1), sl.ground_state(H4), ground_matrices("H4")["two"]
    runs = [sl.rdms(sl.measure(plan, state, seed=seed)) for seed in range(15)]
    covered = [(low <= exact) & (exact <= high) for low, high in (run.interval("two") for run in runs)]
    assert 0.92 < np.mean(covered) < 0.98
    squares = [((run.two - exact) / run.two_stderr) ** 2 for run in runs]
    assert abs(np.mean(squares) - 1) < 4 * (2 / (15 * 40)) ** 0.5  # about 40 independent entries


def test_batches_combine_and_a_lost_setting_is_bounded(chain):
    data = chain.data[0]
    second = sl.measure(sl.plan_rdms(H4, 50_000, "pairings"), sl.ground_state(H4), seed=2)
    assert np.allclose(sl.rdms([data, second]).two, (chain.two + sl.rdms(second).two) / 2)
    counts = np.append(data.counts[:-1], 0)
    with pytest.warns(RuntimeWarning, match="unmeasured"):
        lost = sl.rdms(replace(data, outcomes=data.outcomes[: counts.sum()], counts=counts))
    assert 0 < abs(lost.two - chain.two).max() < 0.1 * lost.bias_bound


def test_the_projection_is_physical_and_nearer(chain):
    exact, physical = ground_matrices("H4"), chain.physical()

    def lowest(two):
        return np.linalg.eigvalsh(two.transpose(0, 2, 1, 3).reshape(16, 16))[0]

    assert lowest(chain.two) < -1e-4 and lowest(physical.two) > -1e-10
    assert np.allclose(np.einsum("pqrr->qp", physical.two), 3 * physical.one)
    moves = physical.two + np.einsum("qr,sp->pqrs", np.eye(4), physical.one)  # ⟨p†q r†s⟩
    assert np.linalg.eigvalsh(moves.transpose(1, 0, 2, 3).reshape(16, 16))[0] > -1e-10
    assert np.linalg.norm(physical.two - exact["two"]) < np.linalg.norm(chain.two - exact["two"])


def test_the_projection_of_complex_matrices_from_pauli_bases():
    state, exact = complex_state(2, (1, 1))
    physical = sl.rdms(H2, state, 2000, "ldf", imaginary=True, seed=1).physical()
    pairs = physical.two_by_spin[1].transpose(0, 2, 1, 3).reshape(4, 4)
    assert np.linalg.eigvalsh(pairs)[0] > -1e-10 and np.trace(pairs) == pytest.approx(1)
    assert abs(physical.two - exact["two"]).max() < 0.15 < abs(exact["two"].imag).max()


def test_a_state_with_other_electrons():
    state, expected = complex_state(3, (1, 1))
    with pytest.warns(RuntimeWarning, match="no shot was discarded"):
        result = sl.rdms(H3, state, 100_000, doubt=0.4, seed=1)
    assert_near(result, {name: matrix.real for name, matrix in expected.items()})
    with pytest.warns(RuntimeWarning, match="the state's part inside"):
        half = sl.rdms(H3, (state + sl.ground_state(H3).data) / 2**0.5, 100_000, seed=1)
    assert_near(half, ground_matrices("H3"))
    assert (
        abs(np.trace((whole := sl.rdms(half.data, mitigation="none")).one) - 2.5) < 4 * whole.one_stderr.sum()
    )


@pytest.mark.parametrize(
    ("method", "remedies"), [("auto", "auto"), ("optimal", ["readout", "postselection"])]
)
def test_mitigation_on_a_fake_device(method, remedies):
    circuit = QuantumCircuit(4)
    circuit.ry(-0.6, 1)
    circuit.cx(1, 2)
    circuit.cx(2, 3)
    circuit.cx(1, 0)
    circuit.x([0, 2])
    exact = pyscf_matrices(Statevector(circuit).data[[5, 9, 6, 10]].real.reshape(2, 2), 2, (1, 1))["two"]
    result = sl.rdms(H2, circuit, 400_000, method, backend="fake_manila", mitigation=remedies, seed=1)
    raw = sl.rdms(result.data, mitigation="none")
    assert np.linalg.norm(result.two - exact) < np.linalg.norm(raw.two - exact) / 3
    assert result.shots == 400_000 and result.kept < 1


@pytest.mark.parametrize(
    ("method", "name", "change", "cause"),
    [
        ("pairings", "imaginary", lambda old: 1, "which parts"),
        ("pairings", "shares", lambda old: old[1:], "shares of the shape"),
        ("pairings", "occupations", lambda old: old.round(), "between 0 and 1"),
        ("pairings", "partners", lambda old: old + 9, "not those of its design"),
        ("pairings", "phased", lambda old: ~old, "not those of its design"),
        ("ldf", "hamiltonian", lambda old: H3, "lacks its Hamiltonian"),
    ],
)
def test_a_saved_design_that_does_not_fit_is_refused(method, name, change, cause, tmp_path):
    plan = sl.plan_rdms(H2, 1000, method, seed=1)
    replace(plan, density=plan.density | {name: change(plan.density[name])}).save(tmp_path / "a")
    with pytest.raises(ValueError, match=cause):
        sl.load(tmp_path / "a")


@pytest.mark.parametrize("method", ["orbital", "ldf"])
def test_a_result_can_be_pickled(method):
    result = sl.rdms(H2, sl.ground_state(H2), 1000, method, seed=1)
    copy, coefficients = pickle.loads(pickle.dumps(result)), np.diag([1.0, 3.0])
    assert copy.contract(coefficients).value == pytest.approx((coefficients * result.one).sum())
    assert copy.energy == result.energy and np.array_equal(copy.interval("two"), result.interval("two"))


def test_a_plan_runs_as_a_job(tmp_path):
    sl.submit(sl.plan_rdms(H2, 20_000, imaginary=True), sl.hartree_fock_state(H2), "aer", tmp_path, seed=1)
    assert_near(sl.rdms(sl.resume(tmp_path).collect()), pyscf_matrices(np.diag([1.0, 0]), 2, (1, 1)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda r: sl.plan_rdms(sl.ising(4), 1000), "Hamiltonian of electrons"),
        (lambda r: sl.plan_rdms(sl.molecule("H2", encoding="bk"), 1000, "orbital"), "encoding is 'bk'"),
        (lambda r: sl.plan_rdms(H2, 1000, "rotations"), "method"),
        (lambda r: sl.plan_rdms(H4, 50), "at least"),
        (lambda r: sl.plan_rdms(H2, 1000, effort=2), "no option 'effort'"),
        (lambda r: sl.plan_rdms(sl.hubbard(21), 1000), "active space"),
        (lambda r: sl.rdms(H2, shots=1000), "a state and shots"),
        (lambda r: sl.rdms(r.data, shots=10), "taken already"),
        (lambda r: sl.rdms(r.data, imaginary=True), "real parts only"),
        (lambda r: sl.rdms(r.data * 2), "twice"),
        (lambda r: sl.rdms([*r.data, *sl.rdms(H2, sl.ground_state(H2), 100).data]), "different matrices"),
        (lambda r: r.contract(), "at least one"),
        (lambda r: r.contract(np.eye(3)), r"shape \(4, 4\)"),
        (lambda r: r.contract(1j * np.eye(4)), "imaginary=True"),
        (lambda r: r.contract(np.full((4, 4), np.nan)), "finite"),
        (lambda r: r.contract(np.ones((2, 4, 4)), constant=[1, 2, 3]), "one length"),
        (lambda r: r.interval("three"), "array"),
    ],
)
def test_bad_input_is_refused(call, cause, chain):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(chain)


@pytest.mark.parametrize("place", [0, 1])
def test_the_shots_of_a_list_give_the_energy_of_its_molecule(place):
    hamiltonian, listed = sl.molecule("H2"), ["IIIZ"]
    listed.insert(place, hamiltonian)
    data = sl.expectation(listed, sl.ground_state(hamiltonian), 100_000, "shadows", seed=1).data
    energy = sl.rdms(data).energy
    assert abs(energy.value - sl.ground_energy(hamiltonian)) < 4 * energy.stderr < 0.02
