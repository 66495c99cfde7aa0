"""Key agreement and the key stream: X25519, HKDF-SHA256 and ChaCha20, all from `cryptography`."""

import hashlib
import secrets
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from aircomp.errors import InputError
from aircomp.support.extras import needs_extra

KEY_OCTETS = 32

Words = NDArray[np.uint64]

_PURPOSE = b"aircomp pairwise mask 1"
_NONCE = bytes(16)  # each stream has a key of its own
_WORDS_AT_ONCE = 2**17


class RoundKeyPair:
    """One update's. The secret comes from the operating system, and never from a seed."""

    def __init__(self, secret: bytes | None = None) -> None:
        with needs_extra("private"):
            from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

        self._key = X25519PrivateKey.from_private_bytes(secret or new_secret())
        self.public: bytes = self._key.public_key().public_bytes_raw()

    def shared_secrets(self, keys: Mapping[str, bytes]) -> list[bytes]:
        """With each of `keys`, which are by their owners' names in errors."""
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

        owners: dict[bytes, str] = {}
        for owner, key in keys.items():
            try:
                shared = self._key.exchange(X25519PublicKey.from_public_bytes(key))
            except ValueError:  # of the wrong length; or of low order, so that all know the secret
                raise InputError(
                    f"{owner} has no usable public key; pass the messages on unchanged"
                ) from None
            # One key has several spellings, but they all give the same secret.
            if shared in owners:
                raise InputError(
                    f"{owners[shared]} and {owner} have the same public key; each device must "
                    "make its own Update"
                )
            owners[shared] = owner
        return list(owners)

    def masks(self, group: Sequence[bytes], announcement: bytes, count: int) -> Words:
        """They add up to 0 modulo 2^64 over a `group` of keys that got one `announcement`."""
        named = {f"member {place} of the group": key for place, key in enumerate(group)}
        own, salt = group.index(self.public), hashlib.sha256(announcement).digest()
        masks = np.zeros(count, np.uint64)
        for place, shared in enumerate(self.shared_secrets(named)):
            if place != own:
                pair = group[min(own, place)] + group[max(own, place)]
                _mix_in(np.add if own < place else np.subtract, masks, shared, salt, pair)
        return masks


def new_secret() -> bytes:
    return secrets.token_bytes(KEY_OCTETS)


def _mix_in(sign: np.ufunc, masks: Words, shared: bytes, salt: bytes, pair: bytes) -> None:
    from cryptography.hazmat.primitives.ciphers import Cipher
    from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    key = HKDF(SHA256(), KEY_OCTETS, salt, _PURPOSE + pair).derive(shared)
    stream = Cipher(ChaCha20(key, _NONCE), mode=None).encryptor()
    for first in range(0, len(masks), _WORDS_AT_ONCE):
        part = masks[first : first + _WORDS_AT_ONCE]
        sign(part, np.frombuffer(stream.update(bytes(part.nbytes)), "<u8"), out=part)
