"""Boxes, loops, branches and delays of no fixed length, through every way to measure a circuit."""

import numpy as np
import pytest
from mock_ibm import Server
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Duration, Parameter
from qiskit.circuit.annotation import Annotation
from qiskit.circuit.classical import expr
from qiskit.quantum_info import SparsePauliOp, Statevector

import shadowlab as sl

TERMS = {"IZ": 1.0, "ZI": 0.5, "XX": 0.25}
PLAN = sl.Plan.from_bases(TERMS, {"ZZ": 1500, "XX": 500})


class Note(Annotation):
    namespace = "test.note"


def plain(circuit, angle=0.7):
    circuit.ry(angle, 1)
    circuit.cx(1, 0)


def nested_boxes(circuit, angle=0.7):
    with circuit.box([Note()]):
        with circuit.box(duration=1, unit="us"):
            circuit.ry(angle, 1)
        circuit.cx(1, 0)


def measured_in_a_box(circuit):
    plain(circuit)
    with circuit.box():
        circuit.measure([0, 1], [0, 1])


def counted_loop(circuit):
    with circuit.for_loop(range(1, 5)) as step, circuit.box():
        circuit.ry(0.07 * step, 1)
    with circuit.for_loop(range(4)):
        circuit.rz(np.pi / 2, 1)
    circuit.cx(1, 0)


def written_out(circuit):
    for step in range(1, 5):
        circuit.ry(0.07 * step, 1)
    circuit.rz(np.pi / 2, [1] * 4)
    circuit.cx(1, 0)


def stretch(circuit):
    plain(circuit)
    gap = circuit.add_stretch("gap")
    circuit.delay(gap, 0)
    circuit.delay(expr.sub(expr.div(gap, 2), Duration.dt(16)), 1)


def stretches_in_boxes(circuit):
    plain(circuit)
    for qubit in (0, 1):
        with circuit.box():
            circuit.delay(circuit.add_stretch("gap"), qubit)


def branch(circuit):
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)), circuit.box():
        circuit.x(0)
        circuit.delay(circuit.add_stretch("gap"), 0)
        plain(circuit)


def switch(circuit):
    circuit.x(0)
    with circuit.box():
        circuit.measure(0, 0)
        with circuit.switch(circuit.cregs[0]) as case:
            with case(1), circuit.box():
                circuit.x(0)
            with case(case.DEFAULT):
                circuit.x(1)
    plain(circuit)


def until_zero(circuit):
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)), circuit.box():
        circuit.h(0)
        circuit.measure(0, 0)
    plain(circuit)


def broken_loop(circuit):
    with circuit.for_loop(range(5)):
        with circuit.box():
            circuit.x(0)
        circuit.measure(0, 0)
        with circuit.if_test((0, 0)):
            circuit.break_loop()
    plain(circuit)


def variable(circuit):
    circuit.x(0)
    circuit.measure(0, 0)
    flag = circuit.add_var("flag", expr.lift(circuit.cregs[0]))
    with circuit.box(), circuit.if_test(expr.equal(flag, 1)):
        circuit.x(0)
    plain(circuit)


def built(write, *arguments):
    circuit = QuantumCircuit(2, 2)
    write(circuit, *arguments)
    return circuit


FIXED = [nested_boxes, measured_in_a_box, counted_loop, stretch, stretches_in_boxes]
DYNAMIC = [branch, switch, until_zero, broken_loop]
EXACT = Statevector(built(plain)).expectation_value(SparsePauliOp.from_list(TERMS.items())).real
DEVICE_BIAS = 0.2  # fake_manila misreads up to 14% of the ones


def is_near(value, stderr, bias=0.0):
    return abs(value - EXACT) < 4 * stderr + bias


@pytest.mark.parametrize("backend", [None, "aer", "fake_manila"])
@pytest.mark.parametrize("write", FIXED)
def test_a_fixed_circuit_means_its_gates(write, backend):
    bias = DEVICE_BIAS if backend == "fake_manila" else 0
    result = sl.estimate(sl.measure(PLAN, built(write), backend=backend, seed=1))
    assert is_near(result.value, result.stderr, bias)
    [pub] = sl.Estimator(backend, "ldf", default_shots=2000, seed=1).run([(built(write), TERMS)]).result()
    assert is_near(pub.data.evs, pub.data.stds, bias)


@pytest.mark.parametrize("write", FIXED)
def test_a_fixed_circuit_is_mitigated_and_forecast_like_its_gates(write):
    circuit, device = built(write), "fake_manila"
    result = sl.estimate(sl.measure(PLAN, circuit, backend=device, mitigation="auto", seed=1))
    assert "extrapolation" in result.info["remedies"] and is_near(result.value, result.stderr)
    assert sl.exact_error(PLAN, circuit).rmse == pytest.approx(sl.exact_error(PLAN, built(plain)).rmse)
    bias = sl.exact_error(PLAN, built(written_out if write is counted_loop else plain), noise=device).bias
    assert sl.exact_error(PLAN, circuit, noise=device).bias == pytest.approx(bias)
    cost = sl.dry_run(PLAN, circuit, device)
    assert cost.two_qubit_gates == 1 and cost.device_seconds


@pytest.mark.parametrize("write", DYNAMIC)
def test_a_dynamic_circuit_runs_where_the_refusal_says(write):
    with pytest.raises(ValueError, match="backend='aer'"):
        sl.measure(PLAN, built(write))
    result = sl.estimate(sl.measure(PLAN, built(write), backend="aer", seed=1))
    assert is_near(result.value, result.stderr)
    [pub] = sl.Estimator("aer", "ldf", default_shots=2000, seed=1).run([(built(write), TERMS)]).result()
    assert is_near(pub.data.evs, pub.data.stds)


@pytest.mark.parametrize("write", [branch, switch])
def test_a_dynamic_circuit_runs_on_a_device_that_has_its_operations(write):
    assert sl.dry_run(PLAN, built(write), "fake_manila").shots == PLAN.shots
    with pytest.warns(RuntimeWarning, match="gate noise stays"):
        data = sl.measure(PLAN, built(write), backend="fake_manila", mitigation="auto", seed=1)
    result = sl.estimate(data)
    assert is_near(result.value, result.stderr, DEVICE_BIAS)


@pytest.mark.parametrize(("write", "name"), [(until_zero, "while_loop"), (broken_loop, "break_loop")])
def test_a_device_names_the_operation_that_it_lacks(write, name):
    with pytest.raises(ValueError, match=name):
        sl.measure(PLAN, built(write), backend="fake_manila")


@pytest.mark.parametrize(
    ("write", "text"),
    [
        (nested_boxes, "ry(0.7)"),
        (measured_in_a_box, "ry(0.7)"),
        (counted_loop, "ry(0.28)"),
        (stretch, "delay[gap]"),
        (stretches_in_boxes, "delay[gap"),
        (branch, "if ("),
        (switch, "switch ("),
        (until_zero, "while ("),
        (broken_loop, "break;"),
        (variable, "if (flag == 1)"),
    ],
)
def test_every_circuit_is_exported(tmp_path, write, text):
    sl.export_qasm(PLAN, tmp_path, built(write))
    program = (tmp_path / "setting-0.qasm").read_text()
    assert text in program and "box" not in program
    if write in (nested_boxes, counted_loop):
        state = Statevector(qasm3.loads(program).remove_final_measurements(inplace=False))
        assert state.probabilities() == pytest.approx(Statevector(built(plain)).probabilities())


@pytest.mark.parametrize("backend", [None, "aer"])
def test_a_parameter_in_a_box_is_swept(backend):
    pub = built(nested_boxes, Parameter("angle")), "IZ", [[0.0], [np.pi]]
    [result] = sl.Estimator(backend, "ldf", default_shots=100).run([pub]).result()
    assert result.data.evs == pytest.approx([1, -1])


def test_a_duration_expression_waits_as_long_as_its_value():
    circuits = built(plain), built(plain)
    circuits[0].delay(20, 0, unit="us")
    tick = Duration.dt(45_000)  # 10 µs
    circuits[1].delay(expr.add(expr.mul(Duration.us(5), 2), expr.add(circuits[1].add_stretch("s"), tick)), 0)
    number, formula = (sl.exact_error(PLAN, circuit, noise="fake_manila").bias for circuit in circuits)
    assert formula == pytest.approx(number)
    assert abs(number - sl.exact_error(PLAN, built(plain), noise="fake_manila").bias) > 0.01


def test_an_ibm_device_gets_the_stretch_itself(tmp_path):
    device = Server().connect()
    run = sl.submit(PLAN, built(stretch), device, tmp_path)
    assert run._journal.program.circuits[0].num_stretches == 1
    assert sl.dry_run(PLAN, built(stretch), device).device_seconds
