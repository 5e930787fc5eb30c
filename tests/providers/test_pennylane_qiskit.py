import pennylane as qml

import shadowlab as sl


def test_both_work_in_one_environment(problem):
    terms = qml.from_qiskit_op(problem.terms)

    @qml.qnode(qml.device("default.qubit"))
    def exact():
        qml.from_qiskit(problem.state)()
        return qml.expval(terms)

    result = sl.expectation(terms, problem.state, 4000, "ldf", backend="aer", seed=1)
    assert abs(result.value - exact()) < 4 * result.stderr < 0.2
