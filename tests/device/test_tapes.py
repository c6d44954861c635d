import pennylane as qml

from pl_mpslearn.device.tapes import with_wires


def test_naming_all_wires_compares_few_labels():
    class Label(int):
        comparisons = 0
        __hash__ = int.__hash__

        def __eq__(self, other):
            Label.comparisons += 1
            return int(self) == other

    n = 300
    gates = [qml.CNOT([Label(i), Label(i + 1)]) for i in range(n - 1)]
    tape = qml.tape.QuantumScript(gates, [qml.counts(), qml.sample(wires=[n + 5])], shots=1)
    Label.comparisons = 0
    named = with_wires(tape, None)
    assert Label.comparisons < 20 * n
    assert named.measurements[0].wires.tolist() == [*range(n), n + 5]
