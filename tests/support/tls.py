"""Real TLS on loopback."""

import ssl

from tests.support.certificates import write_certificate


def certificate(path):
    """A self-signed certificate, with its key in the same file."""
    key = path.with_suffix(".key")
    write_certificate(path, key)
    path.write_bytes(path.read_bytes() + key.read_bytes())
    return path


def demanding(own, client):
    """The context of a server that lets in only the holder of one certificate."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=client)
    context.load_cert_chain(own)
    context.verify_mode = ssl.CERT_REQUIRED
    return context
