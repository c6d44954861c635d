"""The adjoint method on the device: tapes in, the engine's gates and words out, and back."""
