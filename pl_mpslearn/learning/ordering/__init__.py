"""The order of the wires, from local-basis shots. The annealing is that of ``states.ordering``.

- ``correlations``: how strongly each two wires belong together.
- ``search``: proposals of an order, each judged by a quick fit.
- ``advice``: whether the order is what limits a result.

``protocol/rounds`` takes the shots. See ``docs/notes/order_from_shots.md``.
"""
