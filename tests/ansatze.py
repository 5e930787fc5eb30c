"""Trained circuits for the tests of noisy devices."""

from functools import cache

import ffsim
import numpy as np
from qiskit import QuantumCircuit
from scipy.optimize import minimize

from shadowlab.models.fermions.jordan_wigner import integrals_of


@cache
def _trained(hamiltonian_bytes, orbitals, electrons, pairs):
    one, two = np.split(np.frombuffer(hamiltonian_bytes), [orbitals**2])
    own = ffsim.MolecularHamiltonian(one.reshape(orbitals, -1), two.reshape([orbitals] * 4))
    operator, start = (
        ffsim.linear_operator(own, orbitals, electrons),
        ffsim.hartree_fock_state(orbitals, electrons),
    )
    shape = {
        "norb": orbitals,
        "n_reps": 1,
        "interaction_pairs": tuple(map(list, pairs)),
        "with_final_orbital_rotation": True,
    }

    def energy(values):
        vector = ffsim.apply_unitary(
            start, ffsim.UCJOpSpinBalanced.from_parameters(values, **shape), orbitals, electrons
        )
        return np.vdot(vector, operator @ vector).real

    guess = np.random.default_rng(1).normal(size=ffsim.UCJOpSpinBalanced.n_params(**shape)) * 0.2
    return ffsim.UCJOpSpinBalanced.from_parameters(
        minimize(energy, guess, method="L-BFGS-B", options={"maxiter": 60}).x, **shape
    )


def lucj(hamiltonian):
    """One LUCJ layer, between neighbours of a spin and across the spins of an orbital, and a final rotation."""
    integrals, electrons = integrals_of(hamiltonian)[0], tuple(hamiltonian.metadata["sector"]["electrons"])
    n = integrals.orbitals
    pairs = tuple((p, p + 1) for p in range(n - 1)), tuple((p, p) for p in range(n))
    layer = _trained(np.append(integrals.one_body, integrals.two_body).tobytes(), n, electrons, pairs)
    circuit = QuantumCircuit(2 * n)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(n, electrons), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(layer), circuit.qubits)
    return circuit
