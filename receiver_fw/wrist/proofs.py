"""How a wrist and a host show each other that they hold the same key, without sending it."""

import hashlib

KEY_BYTES = 32
NONCE_BYTES = 16
PROOF_BYTES = 16
NO_KEY_ID = b"\0\0\0\0"

_SHA256_BLOCK_BYTES = 64


def host_proof(key: bytes, wrist_nonce: bytes, host_nonce: bytes) -> bytes:
    return _hmac_sha256(key, b"tonetrail host" + wrist_nonce + host_nonce)[:PROOF_BYTES]


def wrist_proof(key: bytes, wrist_nonce: bytes, host_nonce: bytes) -> bytes:
    return _hmac_sha256(key, b"tonetrail wrist" + wrist_nonce + host_nonce)[:PROOF_BYTES]


def key_id(key: bytes) -> bytes:
    """What a wrist advertises, so that its host finds it even when it has forgotten its name."""
    return _hmac_sha256(key, b"tonetrail id")[: len(NO_KEY_ID)]


def matches(given: bytes, expected: bytes) -> bool:
    """Takes as long wherever the two differ."""
    difference = len(given) ^ len(expected)
    for one, other in zip(given, expected):
        difference |= one ^ other
    return difference == 0


def _hmac_sha256(key: bytes, message: bytes) -> bytes:
    # RFC 2104, for a key of at most one block. MicroPython's images have no `hmac`.
    padded = key + bytes(_SHA256_BLOCK_BYTES - len(key))
    inner = hashlib.sha256(bytes(byte ^ 0x36 for byte in padded) + message).digest()
    return hashlib.sha256(bytes(byte ^ 0x5C for byte in padded) + inner).digest()
