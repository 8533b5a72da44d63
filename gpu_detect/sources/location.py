"""Where the input is, and how to say so without its credentials."""

import os
import re
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from gpu_detect.errors import InputError

SCHEMES = ("s3", "http", "https")
# Shorter values, such as the 1 of ?version=1, are no secrets, and occur all over a message.
SHORTEST_SECRET = 6


class Location(NamedTuple):
    full: str  # an absolute path, or a URL that may hold credentials

    @classmethod
    def parse(cls, given: str | os.PathLike[str]) -> "Location":
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"the input is a {type(given).__name__}. Give a path or a URL, "
                "or use detect() for a signal in memory"
            )
        text = os.fspath(given)
        url = re.match(r"(\w{2,})://", text)
        if url and url[1].lower() == "file":
            from urllib.request import url2pathname

            text, url = url2pathname(urlsplit(text).path), None
        if not url:
            if not text:
                raise InputError("the input's path is empty. Give a file or a Zarr store")
            return cls(os.path.abspath(os.path.expanduser(text)))
        if url[1].lower() not in SCHEMES:
            raise InputError(
                f"{url[0]} storage is not supported. Give a path, or an s3:// or https:// URL"
            )
        text = url[0].lower() + text[url.end() :]
        try:
            parts = urlsplit(text)
            is_valid = bool(parts.hostname) and parts.port != 0
        except ValueError:  # its message would quote what may be a password
            is_valid = False
        if not is_valid:
            raise InputError("the URL is not valid. Percent-encode any / ? # or @ in a password")
        if parts.scheme == "s3" and "@" in text:
            raise InputError("give S3 keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
        return cls(text)

    @property
    def is_remote(self) -> bool:
        return self.full.startswith(tuple(f"{scheme}://" for scheme in SCHEMES))

    def __str__(self) -> str:
        if not self.is_remote:
            return self.full
        url = urlsplit(self.full)
        return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path.rstrip('/')}"

    def __repr__(self) -> str:
        return str(self)

    def scrub(self, message: str) -> str:
        """A library's message about this location, on one line and without credentials."""
        # An S3 server's reply may repeat the key, and what was signed.
        message = re.sub(r"(?s)(<\?xml.*?)?<Error\b.*?<Code>(\w+)</Code>.*", r"\2", message)
        message = without_secrets(" ".join(message.partition("Debug source")[0].split()))
        secrets = [
            os.environ.get(f"AWS_{name}", "")
            for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN")
        ]
        if self.is_remote:
            url = urlsplit(self.full)
            secrets += [url.query, url.password or "", unquote(url.password or "")]
            secrets += [value for _, value in parse_qsl(url.query)]
        for secret in secrets:
            message = message.replace(secret, "***") if len(secret) >= SHORTEST_SECRET else message
        return message


def without_secrets(message: str) -> str:
    """Drop the user, password and query from each URL in `message`."""
    message = re.sub(r"(?<=://)[^\s/]*@", "", message)
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", message)
