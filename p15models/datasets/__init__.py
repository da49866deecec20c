"""Example networks."""

from p15models.datasets._firm import make_firm
from p15models.datasets._lazega import fetch_lazega
from p15models.datasets._sampson import load_sampson
from p15models.datasets._trade import fetch_trade

__all__ = ["fetch_lazega", "fetch_trade", "load_sampson", "make_firm"]
