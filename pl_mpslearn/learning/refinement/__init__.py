"""What follows the tree, and is not in the paper. Start at ``choice``, which has the order.

- ``candidates``: the joint fit of all layer shots, and probes of its hidden phases
- ``fitted_trees``: from a fitted MPS to blocks
- ``certifying_circuit``: with ``synthesize``, the gates that the certificate runs
- ``offline_fit``: the joint fit of recorded data, which can take no further shots
"""
