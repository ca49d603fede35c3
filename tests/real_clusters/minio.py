"""MinIO, a real S3 server, which can be killed and started again on the same data."""

import sys
from contextlib import ExitStack

from tests.processes import wait_until
from tests.real_clusters.conda_forge import installed
from tests.store import slow_s3

PORT = 9000
ENVIRONMENT = slow_s3.environment(PORT)
_SETTINGS = {
    "MINIO_ROOT_USER": slow_s3.KEY,
    "MINIO_ROOT_PASSWORD": slow_s3.SECRET,
    "MINIO_BROWSER": "off",
    "MINIO_UPDATE": "off",
    "MINIO_CALLHOME_ENABLE": "off",
}


class Minio(ExitStack):
    """It has one bucket, "studies". Closing it kills the server."""

    def __init__(self, network, folder):
        super().__init__()
        self._network, self._folder = network, folder
        self.bucket = folder / "minio" / "studies"  # where each object is a folder

    def start(self):
        line = installed("minio-server", "minio"), "server", self._folder / "minio"
        flags = f"--address=127.0.0.1:{PORT}", f"--certs-dir={self._folder / 'minio-certs'}"
        log = self._folder / "minio.log"
        self.process = self.enter_context(
            self._network.started(*line, *flags, log=log, env=_SETTINGS)
        )
        wait_until(lambda: self.call("makedirs('studies', exist_ok=True)").returncode == 0)

    def call(self, method):
        """Call a method of s3fs, in the server's namespace."""
        program = f"import s3fs; s3fs.S3FileSystem().{method}"
        return self._network.run(sys.executable, "-c", program, env=ENVIRONMENT)

    def download(self, name):
        copy = self._folder / "downloaded" / name
        done = self.call(f"get('studies/{name}', {str(copy)!r}, recursive=True)")
        assert done.returncode == 0, done.stderr
        return copy
