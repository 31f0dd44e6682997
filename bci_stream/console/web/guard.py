"""Let only the console's own page talk to it."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"


class OwnPageOnly:
    """Refuse a foreign Origin (a cross-site request) or a foreign Host (DNS rebinding)."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        self._hosts = {f"{name}:{port}" for name in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        host, origin = headers.get("host"), headers.get("origin")
        # A browser always names the origin of a WebSocket, and all actions go over that.
        allowed = origin == f"http://{host}" or (origin is None and scope["type"] == "http")
        if host not in self._hosts or not allowed:
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": 1008})
            return await PlainTextResponse("Forbidden", 403)(scope, receive, send)

        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                added = MutableHeaders(scope=message)
                added.setdefault("content-security-policy", _POLICY)
                added.update({"x-content-type-options": "nosniff", "cache-control": "no-store"})
            await send(message)

        return await self._app(scope, receive, with_policy)
