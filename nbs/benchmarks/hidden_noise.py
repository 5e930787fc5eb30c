"""A simulated device whose true noise is not the one that it publishes.

`HiddenDevice` is a Qiskit sampler, so it goes into `backend=`. Its qubits lie in a line, and its gates are rz, sx, x
and cz. A mitigation sees the `Target` and the shots, and nothing else.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RXGate, RZGate, RZZGate, SXGate, XGate
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import PTM
from qiskit.transpiler import InstructionProperties, Target

from shadowlab.backends.simulators.gate_table import Channels, GateTable, tabulate
from shadowlab.backends.simulators.light_cone import LightConeSampler, sweep_of
from shadowlab.backends.simulators.noisy import MAX_QUBITS, NoisySimulator
from shadowlab.backends.simulators.stabilizer import stabilizer_shots

FAULTS = ("biased", "coherent", "damping", "drifting", "correlated")

# These make a device that is somewhat worse behaved than a good one of today. None is fitted to anything.
MISMATCH = (0.6, 1.6)  # the range of the true rates over the published ones, for the whole device
SCATTER = 0.25  # the spread of the logarithm of a rate between gates, and again between published and true
BIAS = 10  # "biased": how much likelier an error of only Z is than another
COHERENT = 0.1  # "coherent": the share of a gate's error that is an over-rotation, or a ZZ after cz
DAMPING = 0.7  # "damping": the share of a gate's error that is relaxation
T2_OVER_T1 = 1.2
DRIFT = 0.2  # "drifting": all rates swing by this share, in steps of half of it
PAIRS = 0.125  # "correlated": neighbours are misread together, with this share of their rate
CROSSTALK = (
    0.25  # and a qubit is misread more by this share of its rate, for each neighbour in the other state
)
ASYMMETRY = 0.4  # a one is misread more often than the mean by this share, and a zero less often

_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_DURATIONS = {"rz": 0.0, "sx": 32e-9, "x": 32e-9, "cz": 68e-9, "measure": 1.5e-6}  # those of IBM's Heron


class _Published(BackendV2):
    """All that a user is told."""

    max_circuits = None

    def __init__(self, one_qubit: np.ndarray, two_qubit: np.ndarray, readout: np.ndarray) -> None:
        super().__init__(name="hidden_noise")
        singles = [(qubit,) for qubit in range(len(readout))]
        pairs = [on for low in range(len(two_qubit)) for on in ((low, low + 1), (low + 1, low))]
        self._target = Target(num_qubits=len(readout))
        for (
            operation,
            places,
            errors,
        ) in (  # a target lists infidelities, and not the chances of a Pauli error
            (RZGate(Parameter("angle")), singles, 0 * one_qubit),
            (SXGate(), singles, one_qubit * 2 / 3),
            (XGate(), singles, one_qubit * 2 / 3),
            (CZGate(), pairs, two_qubit * 4 / 5),
            (Measure(), singles, readout),
        ):
            duration = _DURATIONS[operation.name]
            listed = {on: InstructionProperties(duration, float(errors[min(on)])) for on in places}
            self._target.add_instruction(operation, listed)

    @property
    def target(self) -> Target:
        return self._target

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: object, **options: object) -> None:
        raise TypeError("This back end only describes a device. Pass the HiddenDevice itself")


class _Error(NamedTuple):
    """The true error of a gate: its chance, and the shares of the Paulis in its random part."""

    chance: float
    shares: np.ndarray


def _drawn_error(chance: float, qubits: int, biased: bool, rng: np.random.Generator) -> _Error:
    only_z = reduce(np.kron, [np.array([1, 0, 0, 1])] * qubits)[1:]
    weights = np.where(only_z, BIAS if biased else 1, 1) * rng.lognormal(0, 2 * SCATTER, len(only_z))
    return _Error(chance, weights / weights.sum())


def _relaxation(chance: float) -> np.ndarray:
    """The transfer matrix of a qubit that relaxes for so long that its twirl has this chance of an error."""
    time = 4 * chance / (1 + 2 / T2_OVER_T1)  # in units of T1
    phase, kept = np.exp(-time / T2_OVER_T1), np.exp(-time)
    return np.array([[1, 0, 0, 0], [0, phase, 0, 0], [0, 0, phase, 0], [1 - kept, 0, 0, kept]])


def _transfer(error: _Error, scale: float, faults: Collection[str]) -> np.ndarray:
    qubits, chance = 1 if len(error.shares) == 3 else 2, scale * error.chance
    coherent = COHERENT * chance if "coherent" in faults else 0
    damped = DAMPING * chance if "damping" in faults else 0
    random = chance - coherent - damped
    matrix = np.diag(reduce(np.kron, [_SIGNS] * qubits) @ np.append(1 - random, random * error.shares))
    if damped:
        matrix = matrix @ reduce(np.kron, [_relaxation(damped / qubits)] * qubits)
    if coherent:
        angle = 2 * np.arcsin(np.sqrt(coherent))
        matrix = matrix @ PTM(RXGate(angle) if qubits == 1 else RZZGate(angle)).data.real
    return matrix


class _Job:
    def __init__(self, results: list[SamplerPubResult]) -> None:
        self._results = results

    def result(self) -> PrimitiveResult:
        return PrimitiveResult(self._results)


class HiddenDevice(BaseSamplerV2):
    """A line of `width` qubits with some of the `FAULTS`. With none, its noise is nearly depolarising.

    `two_qubit`, `one_qubit` and `readout` are the typical published chances of an error. The true ones are about
    `mismatch` times those, which is drawn if it is not given. A drift repeats after `period` shots, which are
    counted row by row in the order in which they are sent.
    """

    def __init__(
        self,
        width: int,
        faults: str | Collection[str] = (),
        *,
        two_qubit: float = 0.01,
        one_qubit: float = 0.0004,
        readout: float = 0.015,
        mismatch: float | None = None,
        period: float = 200_000,
        seed: int = 0,
    ) -> None:
        self.faults = {faults} if isinstance(faults, str) else set(faults)
        if unknown := self.faults - set(FAULTS):
            raise ValueError(f"Unknown faults {sorted(unknown)}; choose from {FAULTS}")
        self._rng = rng = np.random.default_rng(seed)

        def scattered(rates: float | np.ndarray, count: int) -> np.ndarray:
            return rates * rng.lognormal(-(SCATTER**2) / 2, SCATTER, count)

        published = scattered(one_qubit, width), scattered(two_qubit, width - 1), scattered(readout, width)
        self.backend = _Published(*published)
        self.mismatch = np.exp(rng.uniform(*np.log(MISMATCH))) if mismatch is None else mismatch
        ones, twos, self._misreadings = (scattered(self.mismatch * rates, len(rates)) for rates in published)
        self._ones = [_drawn_error(chance, 1, "biased" in self.faults, rng) for chance in ones]
        self._twos = [_drawn_error(chance, 2, "biased" in self.faults, rng) for chance in twos]
        self._period, self._phase = period, rng.uniform(0, 2 * np.pi)
        self.shots = self.rows = 0  # what it has run so far
        self._samplers = cache(self._new_samplers)
        self._tables: dict[int, tuple[QuantumCircuit, GateTable]] = {}

    def scale(self, shots: np.ndarray) -> np.ndarray:
        """The factor on all rates, after so many shots."""
        swing = np.sin(2 * np.pi * shots / self._period + self._phase)
        return 1 + (DRIFT if "drifting" in self.faults else 0) * np.round(2 * swing) / 2

    def channels(self, scale: float = 1.0) -> Channels:
        """The true noise, but for the correlated misreadings. It is for judging a result, and never for making one."""
        gates, readout = {}, {}
        for qubit, error in enumerate(self._ones):
            gates["sx", (qubit,)] = gates["x", (qubit,)] = _transfer(error, scale, self.faults)
        for low, error in enumerate(self._twos):
            matrix = gates["cz", (low, low + 1)] = _transfer(error, scale, self.faults)
            gates["cz", (low + 1, low)] = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
        alone = 1 - 2 * PAIRS - CROSSTALK if "correlated" in self.faults else 1
        for qubit, rate in enumerate(scale * alone * self._misreadings):
            up, down = rate * (1 - ASYMMETRY), rate * (1 + ASYMMETRY)
            readout[qubit] = np.array([[1 - up, down], [up, 1 - down]])
        return Channels(gates, readout)

    def _new_samplers(self, scale: float) -> tuple[NoisySimulator, LightConeSampler]:
        channels = self.channels(scale)
        return NoisySimulator(channels), LightConeSampler(channels)

    def _table(self, circuit: QuantumCircuit) -> GateTable:
        if id(circuit) not in self._tables:
            channels = self._samplers(1.0)[0].channels
            table = tabulate(circuit, channels)
            for kind in table.kinds:
                if (kind.name, kind.on) not in channels.gates:
                    raise ValueError(f"The device has no {kind.name} on the qubits {list(kind.on)}")
            self._tables[id(circuit)] = circuit, table  # the circuit is kept, so that its id stays taken
        return self._tables[id(circuit)][1]

    def _sample(self, table: GateTable, rows: np.ndarray, shots: int, scale: float) -> np.ndarray:
        """Bits by row, shot and bit, from the quickest sampler that is exact."""
        density, cones = self._samplers(scale)
        if _density_is_quicker(table, shots):
            drawn = [self._rng.choice(len(row), shots, p=row) for row in density.distributions(table, rows)]
            return (np.array(drawn)[..., None] >> np.arange(len(table.measured)) & 1).astype(bool)
        with suppress(ValueError):
            return stabilizer_shots(table, cones.channels, rows, shots, self._rng)
        return cones.sample(table, rows, shots, self._rng)

    def _correlate(self, bits: np.ndarray, measured: list[int], scale: float) -> None:
        """Add the misreadings that involve two neighbours, both of which are read."""
        order = np.argsort(measured)
        adjacent = np.diff(np.sort(measured)) == 1
        left, right = order[:-1][adjacent], order[1:][adjacent]
        rates = (scale * self._misreadings[measured]).astype(np.float32)
        differ = bits[..., left] != bits[..., right]
        together, one, other = self._rng.random((3, *differ.shape), dtype=np.float32)
        pairs = together < PAIRS * (rates[left] + rates[right]) / 2
        bits[..., left] ^= pairs ^ (differ & (one < CROSSTALK * rates[left]))
        bits[..., right] ^= pairs ^ (differ & (other < CROSSTALK * rates[right]))

    def _run(self, circuit: QuantumCircuit, values: np.ndarray, shots: int) -> SamplerPubResult:
        table, shape = self._table(circuit), values.shape[:-1]
        rows = values.reshape(int(np.prod(shape)), values.shape[-1])
        scales = self.scale(self.shots + shots * (np.arange(len(rows)) + 0.5))
        bits = np.empty((len(rows), shots, len(table.measured)), dtype=bool)
        for scale in np.unique(scales).tolist():
            found = self._sample(table, rows[scales == scale], shots, scale)
            if "correlated" in self.faults:
                self._correlate(found, table.measured, scale)
            bits[scales == scale] = found
        self.shots, self.rows = self.shots + shots * len(rows), self.rows + len(rows)
        array = BitArray.from_bool_array(bits.reshape(*shape, shots, -1), order="little")
        return SamplerPubResult(DataBin(**{circuit.cregs[0].name: array}, shape=shape), {"shots": shots})

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> _Job:
        """Run the PUBs at once, row after row. A circuit must not be changed after it was sent."""
        return _Job([self._run(*_unpacked(pub, shots or 1024)) for pub in pubs])


def _unpacked(pub: SamplerPubLike, shots: int) -> tuple[QuantumCircuit, np.ndarray, int]:
    if isinstance(pub, tuple) and len(pub) == 2 and isinstance(pub[1], np.ndarray):
        return pub[0], pub[1], shots  # Qiskit's coercion would go through thousands of parameters by name
    pub = SamplerPub.coerce(pub, shots)
    return pub.circuit, pub.parameter_values.as_array(pub.circuit.parameters), pub.shots


def _density_is_quicker(table: GateTable, shots: int) -> bool:
    """An entry of a density matrix costs a block about as much as an amplitude of one shot does.

    Up to six qubits it is quicker than setting up another sampler.
    """
    if len(table.qubits) > MAX_QUBITS:
        return False
    entries = 4 ** len(table.qubits)
    return len(table.qubits) <= 6 or entries <= shots * np.mean(2.0 ** sweep_of(table).widths)
