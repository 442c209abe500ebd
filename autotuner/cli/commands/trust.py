"""`autotuner trust`."""

import re
import sys
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from autotuner.cli.options import DEFAULT_CONFIG, ConfigFile
from autotuner.errors import InputError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate


def register(app: typer.Typer) -> None:
    @app.command()
    def trust(
        name: Annotated[
            str, typer.Argument(metavar="CONNECTION", help="An OPC UA connection in the config.")
        ],
        config: ConfigFile = DEFAULT_CONFIG,
        fingerprint: Annotated[
            str | None, typer.Option(help="Trust without asking if the SHA-256 or SHA-1 fingerprint is this.")
        ] = None,
    ) -> None:
        """Show an OPC UA server's certificate and our own, and trust the server's."""
        import asyncio

        from autotuner.cli.connection_argument import named_connection
        from autotuner.drivers.connections import OpcUaConnection
        from autotuner.drivers.opcua import pki, session

        connection = named_connection(name, config)
        if not isinstance(connection, OpcUaConnection) or not connection.is_secure:
            raise InputError(
                f'connection {name} uses no certificates; it needs protocol = "opcua" and a security_policy'
            )
        own = pki.client_certificate_path(connection)
        _show(f"Our certificate, for the server to trust: {own}", pki.load_certificate(own))
        endpoints = asyncio.run(session.fetch_endpoints(connection))
        certificate = session.server_certificate(session.choose_endpoint(connection, endpoints))
        _show(f"The certificate of {connection.url}", certificate)

        if fingerprint is not None:
            if re.sub(r"[\s:]", "", fingerprint).lower() not in _fingerprints(certificate).values():
                raise InputError("the server's certificate has another fingerprint; nothing was trusted")
        elif pki.is_trusted(name, connection, certificate):
            print("It is trusted.")
            return
        elif not _confirmed(replaces=pki.trusted_path(name, connection).exists()):
            raise InputError(
                "nothing was trusted. Run this again in a terminal and confirm, or add --fingerprint HEX "
                "with the fingerprint that the controller's own tool shows."
            )
        pki.trust(name, connection, certificate)
        print(f"Trusted, in {pki.trusted_path(name, connection)}. A running daemon needs no restart.")


def _confirmed(replaces: bool) -> bool:
    if replaces:
        print("This is NOT the certificate that was trusted before. Find out why it changed.")
    return sys.stdin.isatty() and typer.confirm("Does the controller's own tool show the same fingerprint?")


def _fingerprints(certificate: "Certificate") -> dict[str, str]:
    """Many engineering tools show only SHA-1."""
    from cryptography.hazmat.primitives import hashes

    algorithms = {"SHA-256": hashes.SHA256(), "SHA-1": hashes.SHA1()}
    return {name: certificate.fingerprint(algorithm).hex() for name, algorithm in algorithms.items()}


def _show(heading: str, certificate: "Certificate") -> None:
    from autotuner.cli.plain_text import plain
    from autotuner.drivers.opcua.pki import application_uri

    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    lapsed = "" if start <= datetime.now(UTC) <= end else " (NOT valid now)"
    rows = {
        "Subject": certificate.subject.rfc4514_string(),
        "Issuer": certificate.issuer.rfc4514_string(),
        "Application": application_uri(certificate),
        "Valid": f"{start:%Y-%m-%d} to {end:%Y-%m-%d}{lapsed}",
        **_fingerprints(certificate),
    }
    print(heading, *(f"  {key:<12}{plain(value).plain}" for key, value in rows.items()), "", sep="\n")
