"""The former home of `P1Optimum`."""

from p15models.estimation.node_effects.p1._fit import P1Optimum

__all__ = ["P1Optimum"]
