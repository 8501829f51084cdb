"""Downloads, from a server that the test starts on this machine."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from epijax import InputError, read
from epijax.data import cache_folder, fetch
from epijax.data.files import limits
from epijax.data.sources import catalogue

FILE = b"date,state,fips,cases,deaths\n" + b"".join(
    b"2020-03-%02d,Ohio,39,%d,%d\n" % (d, 9 * d, d) for d in range(1, 31)
)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        status, body, length = self.server.reply
        self.send_response(status)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.reply = 0, (200, FILE, len(FILE))
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{running.server_port}/file"
        monkeypatch.setattr(catalogue, "ADDRESSES", dict.fromkeys(catalogue.ADDRESSES, address))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("EPIJAX_CACHE", str(tmp_path / "cache"))
        monkeypatch.delenv("EPIJAX_DATA")
        yield running
        running.shutdown()


def cached_files():
    return [path for path in cache_folder().rglob("*") if path.is_file()]


def test_a_source_is_downloaded_once(server):
    assert read("nyt")["Ohio"].cumulative[-1] == 30
    assert fetch("nyt") == cached_files() == [cache_folder() / "nyt/us-states.csv"]
    assert server.requests == 1


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        ((404, b"", 0), "404"),
        ((200, FILE[:300], len(FILE)), "cut short"),
        ((200, FILE[:-9], None), "cut short"),
        ((200, FILE[:-2], None), "cut short"),
        ((200, b"<!DOCTYPE html><p>Moved</p>", None), "web page"),
        ((200, b"", 0), "empty"),
        ((200, FILE, limits.FILE_BYTES + 1), "cut short|larger than"),
    ],
    ids=["missing", "short", "short-unannounced", "short-in-a-number", "page", "empty", "huge"],
)
def test_a_bad_download_leaves_nothing_and_says_what_to_do(server, reply, reason):
    server.reply = reply
    with pytest.raises(InputError, match=rf"({reason}).*by hand and save it as .*us-states\.csv"):
        read("nyt")
    assert cached_files() == []


def test_a_download_stops_at_the_size_limit(server, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        fetch("nyt")
    assert cached_files() == []


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), InputError)],
)
def test_an_interrupted_refresh_keeps_the_old_copy(server, monkeypatch, fault, raised):
    (path,) = fetch("nyt")
    server.reply = (200, FILE[:29] + FILE[53:], None)

    def fail(_):
        raise fault

    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(raised):
        fetch("nyt", refresh=True)
    assert cached_files() == [path]
    assert path.read_bytes() == FILE


def test_the_data_folder_stands_in_for_the_network(server, monkeypatch, write):
    monkeypatch.setenv("EPIJAX_DATA", str(write(FILE, "data/nyt/us-states.csv").parents[1]))
    assert list(read("nyt")) == list(read("nyt/us-states.csv")) == ["Ohio"]
    with pytest.raises(InputError, match=r"daily\.csv does not exist\. Save http"):
        read("ctp")
    assert server.requests == 0


def test_every_named_file_has_an_address():
    assert {file for files in catalogue.SOURCES.values() for file in files.values()} <= set(catalogue.ADDRESSES)
