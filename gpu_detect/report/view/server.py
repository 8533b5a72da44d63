"""The view's HTTP server. It serves a fixed list of things, and opens no path it is sent."""

import gzip
import re
import secrets
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from string import Template
from typing import Any, BinaryIO, cast
from urllib.parse import parse_qsl

from gpu_detect.errors import InputError, require
from gpu_detect.report.assets import asset, to_json
from gpu_detect.report.export import write_csv
from gpu_detect.report.view.answers import Answers, Query
from gpu_detect.terminal import printable

ADDRESS = "127.0.0.1"
# Any port, since a tunnel's may differ. Another site's name that resolves here is refused.
OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
SCRIPTS = ("common.js", *(f"view/{n}.js" for n in ("tools", "map", "signal", "lists", "filters")))
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def bokeh_script() -> str:
    """BokehJS, from the installed package, so that the page works offline."""
    bokeh = require("bokeh", "view", "gpu-detect view")
    folder = Path(bokeh.__path__[0], "server", "static", "js")
    return "\n".join((folder / f"{n}.min.js").read_text("utf-8") for n in ("bokeh", "bokeh-api"))


class Server(ThreadingTCPServer):
    """It listens at once, so that a taken port is known before a large result is loaded."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port
    request_queue_size = 64
    answers: Answers

    def __init__(self, port: int = 0) -> None:
        self.token = secrets.token_urlsafe(24)
        style = asset("common.css") + asset("view/page.css")
        page = Template(asset("view/page.html")).substitute(token=self.token, style=style)
        self.files = {
            "": ("text/html", page),
            "bokeh.js": ("text/javascript", bokeh_script()),
            "view.js": ("text/javascript", "\n".join(map(asset, SCRIPTS))),
        }
        try:
            super().__init__((ADDRESS, port), Handler)
        except (OSError, OverflowError) as error:
            raise InputError(
                f"cannot listen on port {port} ({error}). Give another, or leave --port out"
            ) from None
        self.port = self.server_address[1]
        self.url = f"http://{ADDRESS}:{self.port}/?token={self.token}"

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):  # a tab was closed
            super().handle_error(request, client_address)


class Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 300

    def do_GET(self) -> None:
        path, _, parameters = self.path.removeprefix("/").partition("?")
        query, hosts = Query(parse_qsl(parameters)), self.headers.get_all("Host", [])
        if len(hosts) != 1 or not OWN_HOST.fullmatch(hosts[0]):
            self._send(HTTPStatus.FORBIDDEN, f"Open this page as {ADDRESS} or localhost.")
        elif not secrets.compare_digest(
            query.get("token", "").encode(), self.server.token.encode()
        ):
            self._send(HTTPStatus.FORBIDDEN, "Open the whole URL that gpu-detect view printed.")
        else:
            try:
                self._answer(path, query)
            except InputError as error:
                self._send(HTTPStatus.BAD_REQUEST, str(error))
            except (ConnectionError, TimeoutError):
                raise
            except Exception as error:  # the page says so, and the other answers still work
                self._send(HTTPStatus.INTERNAL_SERVER_ERROR, printable(repr(error)))
                raise

    def _answer(self, path: str, query: Query) -> None:
        answers = self.server.answers
        if path in self.server.files:
            kind, text = self.server.files[path]
            self._send(HTTPStatus.OK, text, kind)
        elif path in answers.questions:
            self._send(HTTPStatus.OK, to_json(answers.questions[path](query)), "application/json")
        elif path in answers.downloads:
            tables = answers.downloads[path](query)
            self._begin(HTTPStatus.OK, "text/csv", {"Content-Disposition": "attachment"})
            write_csv(tables, cast(BinaryIO, self.wfile))
        else:
            self._send(HTTPStatus.NOT_FOUND, "There is no such page.")

    def _send(self, status: HTTPStatus, text: str, kind: str = "text/plain") -> None:
        body, headers = text.encode(errors="replace"), {}
        if "gzip" in self.headers.get("Accept-Encoding", ""):  # a tunnel may be slow
            body, headers = gzip.compress(body, 1), {"Content-Encoding": "gzip"}
        self._begin(status, kind, headers | {"Content-Length": str(len(body))})
        self.wfile.write(body)

    def _begin(self, status: HTTPStatus, kind: str, headers: dict[str, str]) -> None:
        self.send_response(status)
        for name, value in ({"Content-Type": f"{kind}; charset=utf-8"} | HEADERS | headers).items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing, since each request holds the token."""
