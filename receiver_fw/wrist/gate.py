"""What one connected central may do: nothing, until it has answered a fresh challenge."""

from receiver_fw.wrist import control, proofs


class Gate:
    """Lives for one connection, and allows one attempt."""

    def __init__(self, key: "bytes | None", wrist_nonce: bytes) -> None:
        self.open = False
        self.barred = False
        self._key = key
        self._wrist_nonce = wrist_nonce
        self._host_nonce = b""

    def answer(self, request: bytes) -> bytes:
        """The reply to a request that arrives while the gate is not open."""
        operation, body = request[0] if request else 0, request[2:]
        result = control.DENIED
        if self.barred or not self._key:
            pass
        elif operation == control.HELLO and not self._host_nonce:
            if body and body[0] != control.VERSION:
                result = control.OTHER_VERSION
            elif len(body) == 1 + proofs.NONCE_BYTES:
                self._host_nonce = body[1:]
                return control.reply(request, control.OK, self._wrist_nonce)
        elif operation == control.PROVE and self._host_nonce:
            shared = self._key, self._wrist_nonce, self._host_nonce
            if proofs.matches(body, proofs.host_proof(*shared)):
                self.open = True
                return control.reply(request, control.OK, proofs.wrist_proof(*shared))
        self.barred = True
        return control.reply(request, result)
