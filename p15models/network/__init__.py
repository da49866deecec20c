"""Private: users' tables to checked integer arrays."""

from p15models.network._data import NetworkData
from p15models.network._dyad_column import DyadColumn
from p15models.network._network import Network, as_network, data_of, wrap

__all__ = ["DyadColumn", "Network", "NetworkData", "as_network", "data_of", "wrap"]
