r"""Find the bad qubit
==================

A noisy device makes a mixed state, and spoils the circuits that would test it. This tutorial
measures how good the source alone is, and finds the qubit that holds it back.

A device with a secret
----------------------

Our source is two layers of CNOTs between random rotations, on 16 wires. The device depolarises
both wires of every CNOT, the learner's own too, and misreads 1% of its bits. One wire is ten times
noisier than the others. We draw it at random, and do not look.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

import pl_mpslearn as plm

n = 16
rng = np.random.default_rng(4)
angles = rng.uniform(0, 2 * np.pi, (3, n, 3))
bad_wire = int(rng.integers(n))


def source():
    for layer in range(3):
        for wire in range(n):
            qml.Rot(*angles[layer, wire], wires=wire)
        if layer < 2:
            for wire in range(layer, n - 1, 2):
                qml.CNOT([wire, wire + 1])


def depolarise(op, **_):
    for wire in op.wires:
        qml.DepolarizingChannel(0.025 if wire == bad_wire else 0.0025, wire)


noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): depolarise})
dev = qml.add_noise(qml.device("mpslearn.mps", readout_prob=0.01, seed=0), noise)

######################################################################
# Two fidelities
# --------------
#
# ``calibrate_readout`` measures how often each wire is misread, so that the source is not blamed
# for it. ``synthesize`` sends the learner's circuits as CNOTs and rotations, as hardware needs.

result = plm.learn(source, dev, shots=40_000, calibrate_readout=True, synthesize=True, seed=0)
print(result)

######################################################################
# The two fidelities answer different questions.
#
# The *certificate* counts how often the learned circuit, run backward, returned every wire to 0. It
# assumes nothing, but it also counts the errors of that circuit and of the readout.
#
# The *source* row estimates :math:`\langle\phi|\rho|\phi\rangle` for the state :math:`\rho` that
# the source makes. Most of the learner's shots need no gate beyond one rotation a wire, and a model
# of :math:`\rho` is fitted to them. The estimate is as good as that model, which is why the learner
# tests it on shots that it held out, and says so if it fails.
#
# Noise hardly moves the pure state :math:`\phi` behind the mixture:

ideal = plm.from_circuit(source)
print(f"learned state against the ideal one: {result.state.fidelity(ideal):.4f}")
print(f"source against the ideal state:      {result.mixed.fidelity(ideal):.3f}")

######################################################################
# Where the fidelity went
# -----------------------
#
# ``result.mixed.errors`` shares the lost fidelity among the wires.

plm.plot.errors(result)
plt.show()

suspect = result.mixed.wires[result.mixed.errors.argmax()]
print(f"suspect: wire {suspect}; the bad wire is {bad_wire}")

######################################################################
# An error that strikes before a CNOT spreads to that gate's other wire, so a neighbour may take a
# part of the blame. The model also gives purities, of any wires, and reduced density matrices.

pairs = [[wire, wire + 1] for wire in range(0, n, 2)]
print(f"purity of the whole chain: {result.mixed.purity():.3f}")
print("purities of pairs:", np.round([result.mixed.purity(pair) for pair in pairs], 2))

######################################################################
# The same from recorded data
# ---------------------------
#
# ``fit`` needs no device. Laboratories often record randomised measurements: a random unitary on
# each wire, then many readings in Z. Here are 100 such settings, of 600 shots each.

unitaries = unitary_group.rvs(2, 100 * n, random_state=rng).reshape(100, n, 2, 2)


@qml.set_shots(600)
@qml.qnode(dev)
def measured(setting):
    source()
    for wire, unitary in enumerate(setting):
        qml.QubitUnitary(unitary, wire)
    return qml.sample(wires=range(n))


bits = np.array([measured(setting) for setting in unitaries])
fitted = plm.fit((bits, unitaries), bond_dim=2, readout_flips=0.01, seed=0)
print(fitted)
print(f"suspect: wire {fitted.mixed.wires[fitted.mixed.errors.argmax()]}")

######################################################################
# There were no fresh shots, so there is no certificate, but the same wire stands out.
#
# Conclusion
# ----------
#
# Under noise the learner of Lin, Chia and Hung [#lin]_ still finds the pure state behind the
# mixture. The certificate says what the whole experiment achieves, the source's fidelity how good
# the state was, and the errors what to repair. Coherent errors are different: they are part of the
# state, and are learned.
#
# References
# ----------
#
# .. [#lin] Lin, Chia and Hung, "Efficient Matrix Product State Learning in Logarithmic Depth",
#    `arXiv:2510.07798 <https://arxiv.org/abs/2510.07798>`__.
