"""An identity provider on loopback that gives whatever answer a test tells it to."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from joserfc import jwt
from joserfc.jwk import ECKey, KeySet

CLIENT_ID, CLIENT_SECRET = "hub", "only for tests: +/%"


def new_key():
    return ECKey.generate_key("P-256", auto_kid=True)


class ObedientProvider(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.key, self.is_down, self.id_token, self.user_info = new_key(), False, None, {}
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def answers(self):
        endpoints = {name: f"{self.url}/{name}" for name in ("authorization", "token", "userinfo")}
        description = {f"{name}_endpoint": url for name, url in endpoints.items()}
        description |= {"issuer": self.url, "jwks_uri": f"{self.url}/keys"}
        return {
            "/.well-known/openid-configuration": description,
            "/keys": KeySet([self.key]).as_dict(private=False),
            "/token": {"id_token": self.id_token, "access_token": "access"},
            "/userinfo": self.user_info,
        }

    def sign_in(self, browser, *, next="", state=None, key=None, user_info=None, **claims):
        """Takes a client through the flow, and returns the hub's answer to the callback."""
        started = browser.get("/auth/login", params={"next": next})
        asked, now = httpx.URL(started.headers["location"]).params, int(time.time())
        usual = {"iss": self.url, "aud": CLIENT_ID, "iat": now, "exp": now + 60, "sub": "ada"}
        claims = usual | {"nonce": asked["nonce"], "groups": ["analysts"]} | claims
        given = {name: value for name, value in claims.items() if value is not None}
        key = key or self.key
        self.id_token = jwt.encode({"alg": "ES256", "kid": self.key.kid}, given, key)
        self.user_info = {"sub": claims["sub"]} | (user_info or {})
        return browser.get("/auth/callback", params={"code": "x", "state": state or asked["state"]})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if not self.server.is_down:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(self.server.answers()[self.path]).encode())

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass
