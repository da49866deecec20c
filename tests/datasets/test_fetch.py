"""The loaders, on made-up files in the published layout and on the paper's data where present."""

import functools
import http.server
import io
import shutil
import socket
import sys
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest

from p15models import datasets
from p15models.datasets import _lazega, _trade
from p15models.exceptions import DataError


def text(matrix):
    return "\r\n".join(" ".join(map(str, row)) for row in matrix).encode()


@pytest.fixture
def files():
    matrix = np.zeros((71, 71), dtype=int)
    matrix.ravel()[np.flatnonzero(~np.eye(71, dtype=bool))[:892]] = 1
    return {"ELadv.dat": text(matrix), "ELattr.dat": text([[k, 2, 1, 3, 5, 40, 1, 2] for k in range(1, 72)])}


def write_archive(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(f"Some Folder/{name.upper()}", content)
    return path


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("P15MODELS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def served(tmp_path, monkeypatch, cache):
    """The file that a loopback server offers in place of the published archive."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setattr(_lazega, "URL", f"http://127.0.0.1:{server.server_port}/lawyers.zip")
        yield tmp_path / "lawyers.zip"
        server.shutdown()
        thread.join()


def test_sampsons_monks_have_the_published_counts():
    net = datasets.load_sampson()
    assert (net.n_nodes, net.n_edges, net.dyad_census["mutual"]) == (18, 88, 28)
    assert net.nodes["group"].value_counts().to_dict() == {"Turks": 7, "Loyal": 7, "Outcasts": 4}
    assert net.nodes["cloisterville"].dtype == bool


def test_sampsons_three_interviews_have_the_published_counts_and_unite_to_the_single_network():
    panel = datasets.load_sampson(waves=True)
    union = datasets.load_sampson()
    interviews = [panel.at_wave(wave) for wave in (1, 2, 3)]
    assert [net.n_edges for net in interviews] == [55, 57, 56]
    assert all(net.nodes.equals(union.nodes) for net in interviews)
    named = sum(net.to_scipy() for net in interviews).toarray()
    assert np.array_equal(named > 0, union.to_scipy().toarray())
    with pytest.raises(DataError, match="True or False.*at_wave"):
        datasets.load_sampson(waves=2)


def test_the_lawyers_have_the_papers_counts(advice, friendship):
    assert (advice.n_nodes, advice.n_edges, advice.dyad_census["mutual"]) == (71, 892, 175)
    assert (friendship.n_edges, friendship.dyad_census["mutual"]) == (575, 176)
    assert 6 not in set(advice.edges["source"])
    assert 44 not in set(advice.edges["target"])


def test_the_trade_network_has_the_papers_counts(trade):
    assert (trade.n_nodes, trade.n_edges, trade.dyad_census["mutual"]) == (136, 2141, 260)
    assert list(trade.nodes) == ["country", "landlocked", "log_gdp", "log_gdp_per_capita"]
    assert list(trade.dyads) == ["log_distance", "border", "language", "colony", "agreement"]
    assert trade.nodes.set_index("country").loc[["Switzerland", "Japan"], "landlocked"].tolist() == [1, 0]


def test_a_path_needs_no_extra(data_dir, monkeypatch):
    for module in ("pooch", "python_calamine", "xlrd"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "country" not in datasets.fetch_trade(data_dir).nodes


def test_members_are_found_in_any_folder_and_case(files, tmp_path):
    archive = write_archive(tmp_path / "LazegaLawyers.zip", files)
    assert datasets.fetch_lazega(path=tmp_path).n_edges == 892
    shutil.unpack_archive(archive, tmp_path / "unpacked")
    for path in (archive, str(tmp_path / "unpacked")):
        assert datasets.fetch_lazega(path=path).nodes.loc[71, "office"] == "Providence"


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("ELadv.dat", lambda content: content[:-20], "71 rows of 71"),
        ("ELadv.dat", lambda content: content.replace(b"1", b"0", 1), "891 edges"),
        ("ELadv.dat", lambda content: content.replace(b"1", b"2", 1), "only 0 and 1"),
        ("ELattr.dat", lambda content: content.replace(b" 3 ", b" 4 ", 1), "code office from 1 to 3"),
    ],
)
def test_altered_files_are_refused(name, damage, message, files, tmp_path):
    with pytest.raises(DataError, match=message):
        datasets.fetch_lazega(path=write_archive(tmp_path / "a.zip", files | {name: damage(files[name])}))


def test_a_wrong_path_or_relation_is_explained(files, tmp_path):
    with pytest.raises(DataError, match="no such file or folder"):
        datasets.fetch_lazega(path=tmp_path / "absent")
    with pytest.raises(DataError, match="no file named ELfriend.dat"):
        datasets.fetch_lazega("friendship", write_archive(tmp_path / "a.zip", files))
    with pytest.raises(DataError, match="'advice' or 'friendship'"):
        datasets.fetch_lazega("work")


def test_other_stata_files_are_not_taken_for_the_trade_data(tmp_path):
    names = ["s2_ex", "s1_im", "trade", *_trade._NODE_COLUMNS, *_trade._DYAD_COLUMNS]
    for columns, message in ((names[:-1], "lacks the numeric columns comfrt"), (names, "136 countries")):
        file = io.BytesIO()
        pd.DataFrame(1, index=[0], columns=columns).to_stata(file)
        with pytest.raises(DataError, match=message):
            datasets.fetch_trade(write_archive(tmp_path / "a.zip", {"Log of Gravity.dta": file.getvalue()}))
    with pytest.raises(DataError, match="not a Stata file"):
        datasets.fetch_trade(write_archive(tmp_path / "a.zip", {"Log of Gravity.dta": b"<html>"}))


def test_an_archive_is_downloaded_once(served, files):
    write_archive(served, files)
    assert datasets.fetch_lazega().n_edges == 892
    served.unlink()
    assert datasets.fetch_lazega().n_edges == 892


def test_a_bad_download_is_not_kept(served, cache):
    with pytest.raises(ConnectionError, match="lawyers.zip.*path="):
        datasets.fetch_lazega()
    served.write_text("<html>Please sign in</html>")
    with pytest.raises(DataError, match="cannot use the download.*path="):
        datasets.fetch_lazega()
    assert not list(cache.iterdir())


def test_offline_the_error_gives_the_address_and_the_way_out(cache, monkeypatch):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{refusing.getsockname()[1]}/regressors.zip"
        monkeypatch.setattr(_trade, "URL", url)
        with pytest.raises(ConnectionError, match=f"{url}.*path="):
            datasets.fetch_trade()


def test_without_the_extra_the_error_gives_both_ways_out(cache, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(ImportError, match=r"without path=.*LazegaLawyers.zip.*p15models\[datasets\]"):
        datasets.fetch_lazega()
