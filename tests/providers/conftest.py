"""Other providers' packages, run offline by `make providers`."""

import pytest
from mock_devices import forbid_connections
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import shadowlab as sl


@pytest.fixture(autouse=True)
def _offline(monkeypatch, tmp_path):
    forbid_connections(monkeypatch)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.chdir(tmp_path)


class Problem:
    """Three qubits with no symmetry between them, so that a swapped bit or a wrong angle shows."""

    def __init__(self):
        self.state = QuantumCircuit(3)
        self.state.ry(1.2, 0)
        self.state.cx(0, 2)
        self.state.rxx(-2.8, 1, 2)
        self.state.x(1)
        self.terms = SparsePauliOp(["IIZ", "IZI", "ZIZ", "XIX", "YIY"], [0.5, 1.0, -0.7, 0.6, 0.4])
        self.exact = Statevector(self.state).expectation_value(self.terms).real

    def check(self, backend, shots, method="sorted_insertion", *, noise=0.0, **options):
        """All shots come back, and the value is right but for the share `noise` that noise may take."""
        result = sl.expectation(self.terms, self.state, shots, method, backend=backend, seed=1, **options)
        assert result.shots == shots and result.bias_bound == 0
        assert (
            abs(result.value - self.exact) < 4 * result.stderr + noise * abs(self.exact) < abs(self.exact) / 2
        )

    def mitigated(self, backend, shots, **options):
        """A run at the gains 1, 2 and 3, whose interval must hold the value."""
        mitigation = {"gains": [1, 2, 3]}
        result = sl.expectation(
            self.terms,
            self.state,
            shots,
            "sorted_insertion",
            backend=backend,
            mitigation=mitigation,
            seed=1,
            **options,
        )
        low, high = result.interval(0.9999)
        assert result.shots == shots and low < self.exact < high and high - low < abs(self.exact)
        return result


@pytest.fixture
def problem():
    return Problem()


@pytest.fixture(
    params=[("sorted_insertion", False), ("sorted_insertion", True), ("sic_povm", None), ("xbm", None)]
)
def method(request):
    """Options for each kind of setting."""
    name, entangling = request.param
    return {"method": name} | ({"entangling": True} if entangling else {})
