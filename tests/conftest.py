import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from p15models import datasets

settings.register_profile(
    "p15models", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("p15models")


@pytest.fixture(scope="session")
def data_dir():
    """The folder with the paper's two data sets, which are not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("P15MODELS_DATA") or default)
    if not ((folder / "lazega").is_dir() and (folder / "trade").is_dir()):
        pytest.skip(f"the paper's data are not in {folder}; set P15MODELS_DATA to a folder with lazega/ and trade/")
    return folder


@pytest.fixture(scope="session")
def advice(data_dir):
    return datasets.fetch_lazega("advice", path=data_dir / "lazega")


@pytest.fixture(scope="session")
def friendship(data_dir):
    return datasets.fetch_lazega("friendship", path=data_dir / "lazega")


@pytest.fixture(scope="session")
def trade(data_dir):
    return datasets.fetch_trade(path=data_dir / "trade")
