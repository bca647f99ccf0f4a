"""Certificates made by the `openssl` command, as a company's own tools would make them."""

import shutil
import subprocess
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

P256 = ("genpkey", "-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-256")
LOOPBACK = "subjectAltName=DNS:localhost,IP:127.0.0.1"
DAY = timedelta(days=1)

SETTINGS = """
[ca]
default_ca = only
[only]
database = {folder}/index
new_certs_dir = {folder}
rand_serial = yes
unique_subject = no
default_md = sha256
policy = anything
[anything]
commonName = optional
"""


def openssl(*arguments: object) -> None:
    subprocess.run(["openssl", *map(str, arguments)], check=True, capture_output=True, timeout=60)


class Authority:
    """A root, or with a `parent` an intermediate authority."""

    def __init__(self, folder: Path, parent: "Authority | None" = None) -> None:
        self.folder = folder
        self.root: Path = parent.root if parent else folder / "tls.crt"
        usage = "keyUsage=critical,keyCertSign"
        if parent:
            parent.issue(folder, extensions=f"basicConstraints=critical,CA:TRUE\n{usage}")
        else:
            folder.mkdir()
            openssl(*P256, "-out", folder / "tls.key")
            subject = ["-subj", "/CN=root", "-addext", usage]
            openssl("req", "-x509", "-key", folder / "tls.key", *subject, "-out", folder / "tls.crt")
        self.chain = (folder / "tls.crt").read_text() if parent else ""
        (folder / "index").touch()
        (folder / "settings").write_text(SETTINGS.format(folder=folder))

    def issue(
        self,
        folder: Path,
        key: Sequence[str] = P256,
        extensions: str = LOOPBACK,
        start: timedelta = -DAY,
        end: timedelta = DAY,
    ) -> Path:
        """Fills a folder for --tls. The certificate's dates are counted from now."""
        folder.mkdir(exist_ok=True)
        request, wanted, signed = (self.folder / name for name in ("request", "extensions", "signed"))
        wanted.write_text(extensions + "\nauthorityKeyIdentifier=keyid")
        with (folder / "tls.key").open("wb") as file:
            subprocess.run(["openssl", *key], check=True, stdout=file, stderr=subprocess.DEVNULL, timeout=60)
        openssl("req", "-new", "-key", folder / "tls.key", "-subj", f"/CN={folder.name}", "-out", request)
        first, last = (f"{datetime.now(UTC) + shift:%y%m%d%H%M%SZ}" for shift in (start, end))
        signer = ["-config", self.folder / "settings", "-cert", self.folder / "tls.crt"]
        signer += ["-keyfile", self.folder / "tls.key"]
        dates = ["-startdate", first, "-enddate", last]
        openssl("ca", "-batch", *signer, *dates, "-extfile", wanted, "-in", request, "-out", signed)
        # `openssl ca` puts a description above the PEM, as users' files often have.
        (folder / "tls.crt").write_text(signed.read_text() + self.chain)
        shutil.copy(self.root, folder / "ca.crt")
        return folder
