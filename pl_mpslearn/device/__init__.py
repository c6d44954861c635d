"""The ``mpslearn.mps`` simulator, and trees from circuits."""

import pennylane as qml

from .circuits import from_circuit
from .mps_device import MPSDevice
from .noise_models import add_noise

# This changes qml.add_noise for this device alone.
qml.add_noise.register(MPSDevice)(add_noise)

__all__ = ["MPSDevice", "from_circuit"]
