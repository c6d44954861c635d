r"""Warm-start a variational eigensolver
====================================

A learned tree is a trainable circuit. Here we learn a rough ground state of an Ising chain from
shots and fine-tune it with torch. Then we train layers of our own after a tree, on 100 wires.

A variational circuit with random angles starts far from the ground state, where gradients say
little. It pays to start from the best state that we already have: the output of an older
experiment, a short adiabatic ramp, or a classical calculation.

The problem
-----------

We take the transverse-field Ising chain at its critical point,

.. math:: H = -\sum_i Z_i Z_{i+1} - \sum_i X_i,

which maps to free fermions, so its ground energy is known.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
import torch

import pl_mpslearn as plm

n = 32
H = qml.spin.transverse_ising("chain", [n], coupling=1.0, h=1.0)
exact = 1 - 1 / np.sin(np.pi / (4 * n + 2))
print(f"exact ground energy {exact:.5f}")

######################################################################
# Learn a rough state
# -------------------
#
# One layer of a Hamiltonian-inspired circuit stands in for the state that we already have. The
# learner [#lin]_ turns it into a tree.


def rough(n=n):
    for wire in range(n):
        qml.Hadamard(wire)
    for wire in range(n - 1):
        qml.IsingZZ(-0.4, [wire, wire + 1])
    for wire in range(n):
        qml.RX(-0.8, wire)


result = plm.learn(rough, qml.device("mpslearn.mps"), shots=50_000, seed=0)
print(result)
print(f"its energy {result.state.expval(H):.5f}")

######################################################################
# Train it with torch
# -------------------
#
# ``TreeAnsatz`` is a ``torch.nn.Module`` whose parameters start at that state. Without a device,
# ``expval`` contracts the tree exactly, in time linear in the number of wires. Any optimiser works.

ansatz = plm.TreeAnsatz(result.state, width=2)
optimizer = torch.optim.Adam(ansatz.parameters(), lr=0.01)
for _ in range(50):
    optimizer.zero_grad()
    energy = ansatz.expval(H)
    energy.backward()
    optimizer.step()
print(f"after 50 steps of Adam {ansatz.expval(H).item():.5f}")

######################################################################
# ``minimize_energy`` runs the loop for us, with a better optimiser. A block's *width* is the number
# of wires that it shares with its parent. Raising it leaves the start as it is, and gives the tree
# room for more entanglement. We compare both widths with a random start.

random_state = plm.from_mps(plm.families.random_mps(n, seed=0))
starts = {
    "random, width 2": plm.TreeAnsatz(random_state, width=2),
    "learned, width 2": plm.TreeAnsatz(result.state, width=2),
    "learned, width 3": plm.TreeAnsatz(result.state, width=3),
}
runs = {name: plm.minimize_energy(start, H, steps=150) for name, start in starts.items()}
for name, run in runs.items():
    early, late = (1 - energy / exact for energy in (run.history[10], run.energy))
    print(f"{name}: relative error {early:.1e} after 10 steps, {late:.1e} at the end")

plm.plot.training(runs, exact=exact)
plt.show()

######################################################################
# The warm start saves the first steps, which on hardware are paid for in shots. The width decides
# where the curve levels off.
#
# Back on a device
# ----------------
#
# The trained tree is a circuit like any other. Here we measure its energy with shots.

trained = starts["learned, width 2"].to_state()
qnode = plm.as_qnode(trained, qml.device("mpslearn.mps", seed=0), H, shots=20_000)
print(f"measured {qnode():.3f}, contracted {trained.expval(H):.3f}")

plm.plot.tree(trained)
plt.show()

######################################################################
# Your own layers, on 100 wires
# -----------------------------
#
# ``MPSTreePrep`` puts a tree at the start of any circuit. Without shots, ``mpslearn.mps``
# differentiates that circuit by the adjoint method, so a gradient costs a few forward passes,
# however many parameters there are. We take the rough state on 100 wires, this time straight from
# its circuit, and follow it with two rounds of rotations. The tree's own weights train too.

wide = 100
wide_H = qml.spin.transverse_ising("chain", [wide], coupling=1.0, h=1.0)
wide_exact = 1 - 1 / np.sin(np.pi / (4 * wide + 2))
start = plm.from_circuit(lambda: rough(wide), max_width=1)


@qml.qnode(qml.device("mpslearn.mps"))
def circuit(weights, couplings, fields):
    plm.MPSTreePrep(start, weights)
    for coupling, field in zip(couplings, fields):
        for wire in [*range(0, wide - 1, 2), *range(1, wide - 1, 2)]:
            qml.IsingZZ(coupling[wire], [wire, wire + 1])
        for wire in range(wide):
            qml.RX(field[wire], wire)
    return qml.expval(wide_H)


shapes = plm.MPSTreePrep.shape(start), (2, wide - 1), (2, wide)
parameters = [torch.zeros(shape, dtype=torch.double, requires_grad=True) for shape in shapes]
optimizer = torch.optim.Adam(parameters, lr=0.04)
errors = []
for _ in range(60):
    optimizer.zero_grad()
    energy = circuit(*parameters)
    energy.backward()
    optimizer.step()
    errors.append(1 - energy.item() / wide_exact)

alone = 1 - plm.minimize_energy(plm.TreeAnsatz(start), wide_H, steps=100).energy / wide_exact
print(f"{sum(p.numel() for p in parameters)} parameters")
print(f"relative error {errors[0]:.1e} -> {errors[-1]:.1e}; the best tree alone has {alone:.1e}")

plt.semilogy(errors, label="tree and layers")
plt.axhline(alone, color="grey", linestyle="--", label="best tree of this width")
plt.xlabel("step")
plt.ylabel("relative error of the energy")
plt.legend()
plt.show()

######################################################################
# Parameter shifts would have run two circuits for each parameter, at every step.
#
# Conclusion
# ----------
#
# Learn once, then train by contraction for as long as the tree has room. To go past what a tree can
# hold, add layers: your own in a QNode, or general ones by ``TreeAnsatz(state, extra_layers=2)``.
#
# References
# ----------
#
# .. [#lin] Lin, Chia and Hung, "Efficient Matrix Product State Learning in Logarithmic Depth",
#    `arXiv:2510.07798 <https://arxiv.org/abs/2510.07798>`__.
