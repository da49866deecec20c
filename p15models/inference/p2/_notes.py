"""What a summary says of a p2 fit in particular."""

from __future__ import annotations

from p15models._utils._typing import Floats
from p15models.estimation.node_effects.p2._random_effects import IN, OUT, RandomEffects
from p15models.inference.notes import Note, Rank

# Maximum likelihood makes a variance too small by about the share of the nodes that their columns use up. From this
# share on, a joint test of those columns at the 5% level rejects in about 7%.
MANY_COLUMNS = 0.05
# From here on, the quadrature's errors of mu and the variances were measured up to twice too large in small networks.
WIDE_SD = 2.0
ACCEPTABLE_ERROR = 0.2  # of an approximation, in standard errors


def boundary_notes(effects: RandomEffects, reported: Floats) -> list[str]:
    """Which variance parameters are at an end of their range, or cannot exist."""
    values = dict(zip(effects.names, reported))
    stuck = [name for name, at_end in zip(effects.names, effects.on_boundary(reported)) if at_end]
    zeros = [name for name in stuck if name != "corr"]
    notes = []
    if zeros:
        verb = "is" if len(zeros) == 1 else "are"
        note = (
            f"{' and '.join(zeros)} {verb} estimated at the boundary, 0: the edges vary no more than chance explains."
        )
        if "corr" in stuck and values["corr"] == 0:
            note += " corr then has no meaning, and is shown as 0."
        notes.append(note)
    if abs(values.get("corr", 0.0)) == 1:
        notes.append(
            f"corr is estimated at the boundary, {values['corr']:+.0f}: one effect for each node explains both its "
            "sending and its receiving."
        )
    if notes:
        notes[-1] += (
            " That is a valid estimate, and common in small networks. It has an interval but no standard error."
        )
    if OUT in effects.kinds and IN in effects.kinds and not effects.has_corr:
        notes.append("No node both sends and receives, so the out and in effects have no corr.")
    return notes


def reml_note(slopes: int, nodes: int) -> Note | None:
    """A note if the longer of the out and in equations has many ``slopes`` for the number of nodes."""
    if slopes < 2 or slopes + 1 < MANY_COLUMNS * nodes:
        return None
    text = (
        f"With {slopes} columns in one node equation and {nodes:,} nodes, maximum likelihood makes the standard "
        "deviations too small, and with them the errors of those columns."
    )
    return Note(Rank.FEW_DF, text, "Refit with reml=True.")


def accuracy_note(approximation: str, error: float, has_alternative: bool) -> Note | None:
    """A note if the approximation is expected to move some estimate by ``error`` standard errors, and that matters."""
    if error <= ACCEPTABLE_ERROR:
        return None
    size = f"may move mu, rho, the standard deviations and corr by about {error:.1f} standard errors."
    if approximation == "quadrature":
        return Note(Rank.REMARK, f"Many edges lie within small sets of nodes, so the quadrature {size}")
    advice = 'approximation="quadrature" is more accurate.' if has_alternative else ""
    return Note(Rank.REMARK, f"Many nodes have few edges, so the Laplace approximation {size}", advice)


def wide_effects_note(approximation: str, largest_sd: float) -> Note | None:
    if approximation != "quadrature" or largest_sd < WIDE_SD:
        return None
    text = "With node effects this large, the quadrature's errors for mu and the standard deviations can be rough."
    return Note(Rank.REMARK, text, "Check them with bootstrap().")


def stalled_note(approximation: str) -> str | None:
    """For a fit that did not converge."""
    if approximation != "quadrature":
        return None
    return (
        "The quadrature can fail where the effects are large and most nodes have no edge, above all in small groups. "
        'approximation="laplace" may converge, but is biased there.'
    )
