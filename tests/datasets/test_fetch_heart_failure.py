import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

from ifsens.datasets import fetch_heart_failure, heart_failure
from ifsens.errors import DataError, DataWarning, InputTypeError


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Point every download at a loopback port that this fixture holds, and that refuses."""
    monkeypatch.delenv("IFSENS_DATA", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        monkeypatch.setattr(heart_failure, "_URL", f"http://127.0.0.1:{port.getsockname()[1]}/h")
        yield port


@pytest.fixture
def server(monkeypatch, offline):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            self.send_response(self.server.status)
            self.end_headers()
            self.wfile.write(self.server.content)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.requests, http.status, http.content = 0, 200, b""
        monkeypatch.setattr(heart_failure, "_URL", f"http://127.0.0.1:{http.server_port}/h")
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()


@pytest.fixture
def original(monkeypatch, tmp_path):
    """Made-up records, which the loader is told to accept in place of the published ones."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: rng.integers(1, 80, 299) for name in heart_failure._DIGESTS})
    table["sex"] %= 2
    for name in ("age", "platelets", "serum_creatinine"):
        table[name] = rng.uniform(1, 80, 299).round(2)
    digests = {name: heart_failure._digest(table[name]) for name in table}
    monkeypatch.setattr(heart_failure, "_DIGESTS", digests)
    table.to_csv(tmp_path / "heart_failure.csv", index=False)
    return tmp_path / "heart_failure.csv"


def cached_files(tmp_path):
    return [path.name for path in tmp_path.glob("cache/ifsens/*")]


def test_the_published_columns_and_the_two_derived_ones(reference):
    original = reference / "data" / "heart_failure.csv"
    data = fetch_heart_failure(original)
    pd.testing.assert_frame_equal(data.iloc[:, :13], pd.read_csv(original))
    assert list(data.columns[13:]) == ["log_cpk", "low_ef"]
    assert data["low_ef"].value_counts().to_dict() == {0: 206, 1: 93}
    np.testing.assert_allclose(np.exp(data["log_cpk"]), data["creatinine_phosphokinase"])


def test_a_folder_is_found_by_argument_or_by_environment(original, monkeypatch):
    assert len(fetch_heart_failure(str(original.parent))) == 299
    monkeypatch.setenv("IFSENS_DATA", str(original.parent))
    assert len(fetch_heart_failure()) == 299


def test_other_bytes_with_the_same_values_give_the_same_frame(original, tmp_path):
    table = pd.read_csv(original).astype(float).iloc[:, ::-1].assign(note="x")
    copy = tmp_path / "copy.csv"
    table.to_csv(copy, float_format="%.9e", lineterminator="\r\n", encoding="utf-8-sig")
    expected = fetch_heart_failure(original)
    pd.testing.assert_frame_equal(fetch_heart_failure(copy), expected, check_exact=True)


@pytest.mark.parametrize(
    ("alter", "complaint"),
    [
        (lambda d: d.round({"age": 0}), "values of age differ"),
        (lambda d: d.round({"platelets": 0}), "values of platelets differ"),
        (lambda d: d.round({"serum_creatinine": 1}), "values of serum_creatinine differ"),
        (lambda d: d.assign(sex=d["sex"].to_numpy()[::-1]), "values of sex differ"),
        (lambda d: d.assign(sex=d["sex"].map({0: "F", 1: "M"})), "values of sex differ"),
        (lambda d: d.assign(time=d["time"].shift()), "values of time differ"),
        (lambda d: d.head(298), "298 rows"),
        (lambda d: d.rename(columns={"DEATH_EVENT": "death"}), "no column DEATH_EVENT"),
    ],
)
def test_an_altered_copy_is_refused_by_name(original, tmp_path, alter, complaint):
    alter(pd.read_csv(original)).to_csv(tmp_path / "copy.csv", index=False)
    with pytest.raises(DataError, match=complaint):
        fetch_heart_failure(tmp_path / "copy.csv")


def test_the_download_is_made_once(original, server, tmp_path):
    server.content = original.read_bytes()
    for _ in range(2):
        pd.testing.assert_frame_equal(fetch_heart_failure(), fetch_heart_failure(original))
    assert server.requests == 1
    assert cached_files(tmp_path) == ["heart_failure.csv"]


def test_a_download_that_breaks_off_is_not_cached(original, server, tmp_path):
    server.content = original.read_bytes()[:5000]
    with pytest.raises(DataError, match="The download is not the published"):
        fetch_heart_failure()
    assert cached_files(tmp_path) == []


@pytest.mark.parametrize(
    ("status", "content", "complaint"),
    [(404, b"", "404"), (200, b"", "not a CSV"), (200, b"<html>Sign in</html>", "no column age")],
)
def test_a_wrong_answer_is_not_cached(server, tmp_path, status, content, complaint):
    server.status, server.content = status, content
    with pytest.raises(DataError, match=complaint):
        fetch_heart_failure()
    assert cached_files(tmp_path) == []


def test_a_cache_that_cannot_be_written_costs_only_a_warning(original, server, tmp_path):
    server.content = original.read_bytes()
    (tmp_path / "cache").write_text("a file, where a folder is needed")
    with pytest.warns(DataWarning, match="XDG_CACHE_HOME"):
        assert len(fetch_heart_failure()) == 299


def test_offline_it_says_where_to_get_the_file():
    with pytest.raises(DataError, match=r"could not be downloaded.*C5Z89R.*IFSENS_DATA"):
        fetch_heart_failure()


def test_a_silent_server_times_out(offline, monkeypatch):
    offline.listen()
    monkeypatch.setattr(heart_failure, "_TIMEOUT_SECONDS", 0.05)
    with pytest.raises(DataError, match="timed out"):
        fetch_heart_failure()


def test_a_wrong_path_is_an_error_and_not_a_download(server, tmp_path):
    with pytest.raises(DataError, match="Cannot read .*absent.csv"):
        fetch_heart_failure(tmp_path / "absent.csv")
    with pytest.raises(InputTypeError, match="path must be"):
        fetch_heart_failure(3)
    assert server.requests == 0
