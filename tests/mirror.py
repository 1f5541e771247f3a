"""A server on loopback that stands in for the public datasets' host.

`python -m tests.mirror COMMAND...` runs a command against it, with an empty cache. The server takes
the files from the folder that EVALFRAME_TEST_DATA names.
"""

import os
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from unittest import mock
from urllib.parse import unquote

USRP = "/KevinHCChen/wireless-aoa/d7b66fb8c73ef2e963ba4062772a21d462636c2e"
RESPEAKER = "/BrownsugarZeer/Multi_SSL/b46d23c2de213a6559a340dfc68e5d686017a145"
PUBLIC = {
    f"{USRP}/data/2016-8-21_day2_outside/": "usrp_ula4/captures",
    f"{RESPEAKER}/": "respeaker",
}


class Handler(SimpleHTTPRequestHandler):
    def translate_path(self, path):
        self.server.requested.append(path)
        for start, folder in self.server.folders.items():
            if path.startswith(start) and ".." not in unquote(path):
                return str(folder / unquote(path.removeprefix(start)))
        return ""

    def log_message(self, *_):
        pass


@contextmanager
def serving(folders, handler=Handler):
    """Serves each folder under its start of a path. The server has `url` and `requested`."""
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        server.folders, server.requested = folders, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


def serving_public(data):
    return serving({start: Path(data, folder) for start, folder in PUBLIC.items()})


def environment(url, cache):
    """The variables that send every download to `url`, past any proxy."""
    return {"EVALFRAME_MIRROR": url, "EVALFRAME_CACHE": str(cache), "no_proxy": "127.0.0.1"}


@contextmanager
def mirrored(data):
    """Within it, this process and its children fetch the public datasets from `data`."""
    with (
        serving_public(Path(data).resolve(strict=True)) as server,
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, environment(server.url, cache)),
    ):
        yield


if __name__ == "__main__":
    with mirrored(os.environ["EVALFRAME_TEST_DATA"]):
        sys.exit(subprocess.call(sys.argv[1:]))
