"""`mifir ready`, which the Docker image runs as its health check."""

import subprocess

from tests.support.hubs import Hub
from tests.support.tools import tool


def test_it_follows_the_port_the_tls_and_the_database(forks, fresh_database, tmp_path):
    cert, key, file = tmp_path / "cert.pem", tmp_path / "key.pem", tmp_path / "address"
    making = ["req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=hub.example"]
    subprocess.run([tool("openssl"), *making, "-out", cert, "-keyout", key], check=True)
    command = ("serve", "--workers", "1", "--tls-cert", cert, "--tls-key", key)
    settings = {"address_file": file, "intake_workers": 0}
    hub = Hub(fresh_database(), tmp_path, command=command, forks=forks, **settings)
    hub.url = hub.url.replace("http", "https")
    before = hub.mifir("ready")
    hub.start()
    try:
        ready = hub.mifir("ready")
        hub.sql("UPDATE alembic_version SET version_num = 'other'")
        unfit = hub.mifir("ready")
    finally:
        hub.stop()
    assert (ready.returncode, ready.stdout) == (0, f"The hub at {hub.url} is ready.\n")
    for result, reason in [
        (before, "cannot read the hub's address"),
        (unfit, "another release"),
        (hub.mifir("ready"), "did not answer"),
    ]:
        assert (result.returncode, reason in result.stderr) == (5, True), result.stderr


def test_an_address_file_that_cannot_be_written_stops_the_start(forked_mifir, tmp_path):
    refused = forked_mifir("serve", "--port", 0, "--address-file", tmp_path, data_dir=tmp_path)
    assert (refused.returncode, "cannot write the address" in refused.stderr) == (6, True)
