"""Seeded cases on which mitigation is judged, and the figures that judge it.

    table = run(draw(seed=1, count=200), keep="runs")  # a row for each observable of each case
    summary(table)
    summary(reanalyse("runs"))  # the same shots through `sl.estimate`, with no sampling

An observable's *true signal* is its noisy value over its exact one, both without the constant term. The noisy value
is that of the placed circuit under the Pauli twirl of the true gate noise, with no folds and a perfect readout. It
is unknown (NaN) where the exact value is too near zero for a ratio to mean anything, or where a light cone is too
wide for a density matrix. No circuit here is a Clifford circuit.
"""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import ffsim
import numpy as np
import pandas as pd
from hidden_noise import FAULTS, HiddenDevice
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector

import shadowlab as sl
from shadowlab.backends.devices.placement import place
from shadowlab.backends.simulators.gate_table import Channels, tabulate
from shadowlab.backends.simulators.noisy import NoisySimulator
from shadowlab.states.preparation import PREPARED, Preparation

WIDE = 0.2  # the share of the Trotter, QAOA and random circuits that have 16 to 100 qubits
RATES = (0.003, 0.07)  # the range of the published chance of an error in a cz
NEAR_ZERO = 0.1  # in units of an observable's scale, which is the 2-norm of its coefficients
WIDEST_CONE = 10  # for a density matrix

Rng = np.random.Generator


class Problem(NamedTuple):
    """A circuit, what is measured on it, and how."""

    circuit: QuantumCircuit
    observables: list[sl.Hamiltonian]
    method: str = "sorted_insertion"


def _log_uniform(low: float, high: float, rng: Rng) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _count(most: int, hardness: float) -> int:
    """A number that grows from 1 to `most`, geometrically, as `hardness` goes from 0 to 1."""
    return int((most + 1) ** hardness)


def pauli_sum(terms: Iterable[tuple[str, Iterable[int], float]], width: int) -> sl.Hamiltonian:
    """The observable with these letters, qubits and coefficients."""
    listed = [(letters, list(on), coefficient) for letters, on, coefficient in terms]
    return sl.Hamiltonian(SparsePauliOp.from_sparse_list(listed, width))


@cache
def _molecule(name: str) -> sl.Hamiltonian:
    if name == "H3+":
        return sl.molecule("H 0 0 0; H 0 0 0.9; H 0 0.8 0.4", charge=1)
    return sl.molecule(name.removesuffix(" reduced"), reduction="parity" if "reduced" in name else None)


def _excitation(sources: tuple[int, ...], targets: tuple[int, ...], width: int) -> SparsePauliOp:
    """i(T - T†) in the Jordan-Wigner encoding, where T moves electrons from `sources` to `targets`."""
    moved = SparsePauliOp("I" * width)
    for mode in (*targets, *sources):
        on, sign = range(mode + 1), 1 if mode in sources else -1
        ladder = [("Z" * mode + "X", on, 0.5), ("Z" * mode + "Y", on, 0.5j * sign)]
        moved = moved @ SparsePauliOp.from_sparse_list(ladder, width)
    return (1j * (moved - moved.adjoint())).simplify()


def uccsd(hardness: float, rng: Rng) -> Problem:
    """Some or all excitations of two electrons, once or twice, at angles such as an optimiser passes through."""
    hamiltonian = _molecule(
        str(rng.choice(["H2 reduced", "HeH+ reduced", "H2", "HeH+", "H2", "HeH+", "H3+"]))
    )
    width = hamiltonian.num_qubits
    if width == 2:
        generators = [SparsePauliOp(label) for label in ("XY", "IY", "YI")] * _count(20, hardness)
    else:
        up, down = range(1, width // 2), range(width // 2 + 1, width)
        moves = [((0, width // 2), pair) for pair in product(up, down)]
        moves += [((0,), (mode,)) for mode in up] + [((width // 2,), (mode,)) for mode in down]
        chosen = np.sort(rng.permutation(len(moves))[: _count(4, hardness)])
        generators = [_excitation(*moves[k], width) for k in chosen] * (
            _count(2, hardness) if width == 4 else 1
        )
    circuit = sl.hartree_fock_state(hamiltonian)
    for generator in generators:
        circuit.append(PauliEvolutionGate(generator, rng.uniform(-0.4, 0.4)), range(width))
        if width == 2:
            circuit.barrier()  # or the transpiler would make two cz of them all
    return Problem(circuit.decompose("PauliEvolution"), [hamiltonian])


def lucj(hardness: float, rng: Rng) -> Problem:
    """One or two layers with interactions between neighbours, and a final orbital rotation."""
    name = str(rng.choice(["H2", "HeH+", "H3+", "H4"], p=[0.3, 0.3, 0.33, 0.07]))
    hamiltonian = _molecule(name)
    orbitals, electrons = hamiltonian.num_qubits // 2, (2, 2) if name == "H4" else (1, 1)
    pairs = [(p, p + 1) for p in range(orbitals - 1)], [(p, p) for p in range(orbitals)]
    shape = {
        "norb": orbitals,
        "n_reps": _count({2: 4, 3: 2, 4: 1}[orbitals], hardness),
        "interaction_pairs": pairs,
        "with_final_orbital_rotation": True,
    }
    angles = rng.normal(0, 0.3, ffsim.UCJOpSpinBalanced.n_params(**shape))
    layers = ffsim.UCJOpSpinBalanced.from_parameters(angles, **shape)
    circuit = QuantumCircuit(2 * orbitals)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(orbitals, electrons), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(layers), circuit.qubits)
    rotates = name == "H4" or rng.random() < 0.5
    return Problem(circuit, [hamiltonian], "basis_rotation" if rotates else "sorted_insertion")


def _width(rng: Rng) -> int:
    if rng.random() < WIDE:
        return int(rng.choice([16, 24, 40, 60, 100]))
    return int(rng.choice([2, 3, 4, 4, 5, 5, 6, 6, 7]))


def _bonds(width: int) -> list[tuple[int, int]]:
    """The bonds of a line, in two layers."""
    return [(qubit, qubit + 1) for first in (0, 1) for qubit in range(first, width - 1, 2)]


def _local_paulis(labels: list[str], width: int, rng: Rng) -> list[sl.Hamiltonian]:
    """Up to eight of these strings, at random places."""
    places = [(label, first) for label in labels for first in range(width - len(label) + 1)]
    chosen = [places[k] for k in np.sort(rng.permutation(len(places))[:8])]
    return [pauli_sum([(label, range(first, first + len(label)), 1)], width) for label, first in chosen]


def kicked_ising(width: int, steps: int, coupling: float, kicks: float | np.ndarray) -> QuantumCircuit:
    """Steps of rx on every qubit, by one angle or by one for each, and then rzz on every bond of a line."""
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        for qubit, kick in enumerate(np.broadcast_to(kicks, width)):
            circuit.rx(kick, qubit)
        for bond in _bonds(width):
            circuit.rzz(coupling, *bond)
    return circuit


def trotter(hardness: float, rng: Rng) -> Problem:
    """A kicked Ising chain, or a Heisenberg chain from the Néel state, which keeps its total Z."""
    width = _width(rng)
    steps = _count(2 if width > 7 else 14, hardness)
    if rng.random() < 0.5:
        circuit = kicked_ising(width, steps, rng.uniform(-1.2, -0.2), rng.uniform(0.2, 0.9))
        energy, labels = sl.ising(width), ["Z", "ZZ", "Y"]
    else:
        circuit, angle = QuantumCircuit(width), rng.uniform(0.1, 0.5)
        circuit.x(range(0, width, 2))
        for bond in _bonds(width) * steps:
            for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
                gate(angle, *bond)
        energy, labels = sl.heisenberg(width), ["Z", "ZZ", "XX"]
    whole = width <= 7 and rng.random() < 0.5
    return Problem(circuit, [energy] if whole else _local_paulis(labels, width, rng))


def qaoa(hardness: float, rng: Rng) -> Problem:
    """A ramp of angles for a weighted cut. A narrow graph has up to three chords, which need routing."""
    width = _width(rng)
    edges, layers = _bonds(width), _count(2 if width > 7 else 8, hardness)
    if width <= 7:
        chords = [(a, b) for a, b in combinations(range(width), 2) if b > a + 1]
        edges += [chords[k] for k in rng.permutation(len(chords))[: rng.integers(4)]]
    weights, step = rng.uniform(0.5, 1.5, len(edges)), rng.uniform(0.8, 1.4)
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for progress in (np.arange(layers) + 0.5) / layers:
        for edge, weight in zip(edges, weights, strict=True):
            circuit.rzz(step * progress * weight, *edge)
        circuit.rx(-step * (1 - progress), range(width))
    if width > 7 or rng.random() < 0.3:
        return Problem(circuit, _local_paulis(["ZZ", "X"], width, rng))
    return Problem(circuit, [pauli_sum(zip(["ZZ"] * len(edges), edges, weights, strict=True), width)])


def random(hardness: float, rng: Rng) -> Problem:
    """Layers of cz between random rotations, which are mild or scramble fully."""
    width = _width(rng)
    circuit, reach = QuantumCircuit(width), _log_uniform(0.3, np.pi, rng)
    for layer in range(1 + _count(3 if width > 7 else 80, hardness)):
        for qubit in range(width):
            circuit.u(rng.uniform(-reach, reach), *rng.uniform(-np.pi, np.pi, 2), qubit)
        for qubit in range(layer % 2, width - 1, 2):
            circuit.cz(qubit, qubit + 1)
    return Problem(circuit, _local_paulis(["Z", "ZZ", "X", "YZ"], width, rng))


FAMILIES: dict[str, Callable[[float, Rng], Problem]] = {
    "UCCSD": uccsd,
    "LUCJ": lucj,
    "Trotter": trotter,
    "QAOA": qaoa,
    "random": random,
}


def wide_circuit(width: int) -> Problem:
    """Three kicked Ising steps at generic angles, which are 12 layers of cz, with every Z and neighbouring ZZ."""
    kicks = np.random.default_rng(0).uniform(0.3, 0.7, width)
    singles = [pauli_sum([("Z", [qubit], 1)], width) for qubit in range(width)]
    pairs = [pauli_sum([("ZZ", [qubit, qubit + 1], 1)], width) for qubit in range(width - 1)]
    return Problem(kicked_ising(width, 3, -0.9, kicks), singles + pairs)


def _support(observable: sl.Hamiltonian) -> list[int]:
    return sorted({qubit for _, on, _ in observable.to_qiskit().to_sparse_list() for qubit in on})


def _cone(circuit: QuantumCircuit, wires: Iterable[int]) -> tuple[QuantumCircuit, list[int]]:
    """The gates in the past light cone of `wires`, on the circuit's own qubits, and the wires that they span."""
    inside, kept = {circuit.qubits[wire] for wire in wires}, []
    for item in reversed(circuit.data):
        if not inside.isdisjoint(item.qubits):
            inside.update(item.qubits)
            kept.append(item)
    cone = circuit.copy_empty_like()
    for item in reversed(kept):
        cone.append(item, copy=False)
    return cone, sorted(circuit.find_bit(qubit).index for qubit in inside)


def exact_value(observable: sl.Hamiltonian, circuit: QuantumCircuit) -> float:
    """The noiseless value, from Qiskit's statevector of the observable's light cone."""
    cone, span = _cone(circuit, _support(observable))
    narrow = QuantumCircuit(len(span))
    for item in cone.data:
        narrow.append(item.operation, [span.index(cone.find_bit(qubit).index) for qubit in item.qubits])
    terms = observable.to_qiskit().to_sparse_list()
    moved = [(letters, [span.index(qubit) for qubit in on], value) for letters, on, value in terms]
    return float(Statevector(narrow).expectation_value(SparsePauliOp.from_sparse_list(moved, len(span))).real)


_TO_Z = {"X": (0, np.pi / 2), "Y": (-np.pi / 2, np.pi / 2), "Z": (0, np.pi)}  # the angles of rz sx rz sx


def _noisy_value(observable: sl.Hamiltonian, placed: Preparation, simulator: NoisySimulator) -> float:
    """The value without its constant, or NaN if the light cone is too wide."""
    support = _support(observable)
    wires = [placed.wires[qubit] for qubit in support]
    circuit, span = _cone(placed.circuit, wires)
    if len(span) > WIDEST_CONE:
        return np.nan
    circuit.barrier(wires, label=PREPARED)
    for position, angle in enumerate(ParameterVector("basis", 2 * len(wires))):
        circuit.rz(angle, wires[position // 2])
        circuit.sx(wires[position // 2])
    circuit.add_register(ClassicalRegister(len(wires)))
    circuit.measure(wires, circuit.clbits)
    table, total = tabulate(circuit, simulator.channels), 0.0
    for letters, on, coefficient in observable.to_qiskit().to_sparse_list():
        if letters:
            basis = dict(zip(on, letters, strict=True))
            row = np.ravel([_TO_Z[basis.get(qubit, "Z")] for qubit in support])
            [chances] = simulator.distributions(table, row[None])
            mask = sum(1 << support.index(qubit) for qubit in on)
            total += coefficient.real * chances @ (-1.0) ** np.bitwise_count(np.arange(len(chances)) & mask)
    return total


@dataclass(frozen=True)
class Case:
    """A problem, a device and a budget."""

    number: int
    family: str
    fault: str
    problem: Problem
    two_qubit: float
    readout: float
    period: float
    shots: int
    seed: int

    def device(self) -> HiddenDevice:
        """The case's device, before its first shot."""
        return HiddenDevice(
            self.problem.circuit.num_qubits,
            self.fault,
            two_qubit=self.two_qubit,
            one_qubit=self.two_qubit / 25,
            readout=self.readout,
            period=self.period,
            seed=self.seed,
        )

    def truth(self) -> pd.DataFrame:
        """A row for each observable, with its exact value, its scale and its true signal."""
        (circuit, observables, method), device = self.problem, self.device()
        width = circuit.num_qubits
        whole = Preparation(circuit, tuple(range(width)))
        placed = place(whole, sl.plan("Z" * width, 1, "ldf"), device.backend.target)
        channels = device.channels(device.scale(np.linspace(0, self.shots, 100)).mean())
        twirled = {gate: np.diag(np.diag(matrix)) for gate, matrix in channels.gates.items()}
        simulator, rows = NoisySimulator(Channels(twirled, {})), []
        for observable in observables:
            exact, scale = exact_value(observable, circuit), np.linalg.norm(observable.coeffs)
            varying = exact - observable.constant
            is_clear = abs(varying) >= NEAR_ZERO * scale
            signal = _noisy_value(observable, placed, simulator) / varying if is_clear else np.nan
            rows.append({"exact": exact, "scale": scale, "true_signal": signal})
        about = {
            "case": self.number,
            "family": self.family,
            "fault": self.fault,
            "qubits": width,
            "cz": placed.circuit.count_ops().get("cz", 0),
            "rate": self.two_qubit,
            "mismatch": device.mismatch,
            "shots": self.shots,
            "method": method,
        }
        return pd.DataFrame([about | row for row in rows])


def case(seed: int, number: int) -> Case:
    """One case of the draw `seed`. Any 25 in a row have every family with every fault."""
    rng = np.random.default_rng([seed, number])
    family = list(FAMILIES)[number % len(FAMILIES)]
    fault = FAULTS[(number + number // len(FAMILIES)) % len(FAULTS)]
    hardness = rng.random() ** 0.7  # about a quarter of the cases then keep under half of their signal
    problem = FAMILIES[family](hardness, rng)
    shots = int(round(_log_uniform(20_000, 60_000 if problem.circuit.num_qubits > 7 else 400_000, rng), -3))
    # Deep circuits mostly get poor devices, which makes hopeless cases of circuits that are still cheap to run.
    poorness = 0.7 * hardness + 0.3 * rng.random()
    two_qubit, readout = RATES[0] * (RATES[1] / RATES[0]) ** poorness, _log_uniform(0.005, 0.03, rng)
    period = shots * rng.uniform(1, 4)
    return Case(number, family, fault, problem, two_qubit, readout, period, shots, int(rng.integers(2**31)))


def draw(seed: int, count: int = 200) -> Iterator[Case]:
    """The first `count` cases of the draw `seed`."""
    return (case(seed, number) for number in range(count))


def _judged(truth: pd.DataFrame, result: sl.Estimate | sl.Estimates) -> pd.DataFrame:
    rows = []
    for each, exact in zip(
        result if isinstance(result, sl.Estimates) else [result], truth.exact, strict=True
    ):
        low, high = each.interval(0.95)
        rows.append(
            {
                "raw_error": each.info["steps"][0][1] - exact,
                "error": each.value - exact,
                "stderr": each.stderr,
                "systematic": each.systematic,
                "half_width": (high - low) / 2,
                "covers": bool(low <= exact <= high),
                "signal": each.signal,
                "trusted": bool(each.trusted),
            }
        )
    return truth.join(pd.DataFrame(rows))


def run(cases: Iterable[Case], keep: str | Path | None = None, mitigation: object = "auto") -> pd.DataFrame:
    """Mitigate each case, and give a row for each observable. The folder `keep` gets the shots and the truths."""
    tables = []
    for each in cases:
        (circuit, observables, method), truth, device = each.problem, each.truth(), each.device()
        wanted, start = observables if len(observables) > 1 else observables[0], time.process_time()
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            result = sl.expectation(
                wanted, circuit, each.shots, method, backend=device, mitigation=mitigation, seed=each.seed
            )
            judged = _judged(truth, result)
        tables.append(judged.assign(rows=device.rows, seconds=time.process_time() - start))
        if keep is not None:
            Path(keep).mkdir(parents=True, exist_ok=True)
            sl.save(list(result.data), Path(keep) / f"{each.number:04}.shots")
            truth.to_csv(Path(keep) / f"{each.number:04}.csv", index=False)
    return pd.concat(tables, ignore_index=True)


def kept(folder: str | Path) -> Iterator[tuple[pd.DataFrame, list[sl.Shots]]]:
    """The truth and the shots of each case that `run` kept."""
    for path in sorted(Path(folder).glob("*.csv")):
        yield pd.read_csv(path), sl.load(path.with_suffix(".shots"))


def reanalyse(folder: str | Path, **options: object) -> pd.DataFrame:
    """The table of `run` from the shots that it kept. `options` go to `sl.estimate`."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        tables = [_judged(truth, sl.estimate(data, **options)) for truth, data in kept(folder)]
    return pd.concat(tables, ignore_index=True)


def _weights(rows: pd.DataFrame) -> pd.Series:
    """Shares that add up to 1, and give every case among `rows` the same."""
    return 1 / rows.groupby("case").case.transform("size") / rows.case.nunique()


def _mean(values: pd.Series, rows: pd.DataFrame) -> float:
    return float((values * _weights(rows)).sum()) if len(rows) else np.nan


def _median(values: pd.Series, rows: pd.DataFrame) -> float:
    if not len(rows):
        return np.nan
    return float(np.quantile(values, 0.5, weights=_weights(rows), method="inverted_cdf"))


def _figures(table: pd.DataFrame) -> dict[str, float]:
    trusted, strong = table[table.trusted], table[table.true_signal > 0.5]
    both = strong[strong.trusted]
    rmse = np.sqrt(_mean((both.error / both.scale) ** 2, both))
    half_width = _median(both.half_width / both.scale, both)
    return {
        "cases": table.case.nunique(),
        "trusted": _mean(table.trusted, table),
        "coverage": _mean(trusted.covers, trusted),
        "strong_cases": strong.case.nunique(),
        "strong_trusted": _mean(strong.trusted, strong),
        "raw_rmse": np.sqrt(_mean((both.raw_error / both.scale) ** 2, both)),
        "rmse": rmse,
        "median_error": _median(both.error.abs() / both.scale, both),
        "half_width": half_width,
        "width_over_rmse": half_width / rmse,
    }


def summary(table: pd.DataFrame, by: str = "family") -> pd.DataFrame:
    """The figures of each group and of `"all"`. In each figure, every case that has a part in it counts equally.

    `coverage` is the share of the trusted 95% intervals that hold. A result is *strong* if its true signal is over a
    half. The errors and the median `half_width` are those of the strong and trusted, in units of their scales.
    """
    groups = {name: _figures(rows) for name, rows in table.groupby(by)}
    return pd.DataFrame.from_dict(groups | {"all": _figures(table)}, orient="index")
