"""The download code, against a server on loopback."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from scanlab import InputError
from scanlab.maps.catalogue import downloads
from scanlab.maps.catalogue import registry as catalogue

CONTENT = b"a map" * 1000
SHA256 = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Its address, and the paths that were asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(
                {"/cut": CONTENT[:100], "/wrong": CONTENT.upper()}.get(self.path, CONTENT)
            )

        def log_message(self, *_):
            pass

    monkeypatch.setattr(downloads, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.delenv("SCANLAB_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{http.server_port}", asked
        http.shutdown()


def test_a_file_is_downloaded_once_and_again_if_the_cache_is_spoilt(server):
    address, asked = server
    file = downloads.Download(f"{address}/good", SHA256)
    assert downloads.obtain(file).read_bytes() == CONTENT
    downloads.obtain(file).write_bytes(b"spoilt")
    assert asked == ["/good"]
    assert downloads.obtain(file).read_bytes() == CONTENT


@pytest.mark.parametrize(("name", "cause"), [("wrong", "wrong SHA-256"), ("cut", "Error")])
def test_a_bad_download_is_not_kept(server, tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        downloads.obtain(downloads.Download(f"{server[0]}/{name}", SHA256))
    assert not list((tmp_path / "cache").iterdir())


def test_with_no_network_the_error_gives_the_address_and_the_folder(server, tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}/map"
        with pytest.raises(InputError) as error:
            downloads.obtain(downloads.Download(url, SHA256))
    assert url in str(error.value)
    assert str(tmp_path / "cache") in str(error.value)


def test_fetch_fills_a_folder_that_serves_offline(server, tmp_path, monkeypatch, cli):
    address, asked = server
    file = downloads.Download(f"{address}/good", SHA256)
    monkeypatch.setitem(catalogue.CATALOGUE, "test", catalogue.Entry("", "", "", (file,)))
    assert cli("fetch", "test", "--to", tmp_path / "carried")[0] == 0
    monkeypatch.setenv("SCANLAB_DATA", str(tmp_path / "carried"))
    assert downloads.obtain(file) == tmp_path / "carried" / "good"
    assert asked == ["/good"]

    (tmp_path / "carried" / "good").write_bytes(b"something else")
    with pytest.raises(InputError, match="wrong SHA-256"):
        downloads.obtain(file)
