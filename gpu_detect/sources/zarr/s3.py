"""An S3 bucket, with keys, region and endpoint found as the AWS command finds them."""

import os
import re
from datetime import UTC, datetime, timedelta
from typing import Any

from gpu_detect.errors import require

KEYS_KEPT = timedelta(minutes=10)
# How obstore reports S3's two answers to a request in the wrong region.
WRONG_REGION = re.compile("redirect without LOCATION|AuthorizationHeaderMalformed")

_regions: dict[tuple[str | None, str], str] = {}  # those that servers named, by endpoint and bucket


class Bucket:
    def __init__(self, url: str) -> None:
        session = require("botocore.session", "remote", "reading from S3").get_session()
        self.name, _, self.prefix = url.removeprefix("s3://").partition("/")
        self.credentials = session.get_credentials()  # without any, requests are anonymous
        self.endpoint = (
            os.environ.get("AWS_ENDPOINT_URL_S3")
            or os.environ.get("AWS_ENDPOINT_URL")
            or session.get_scoped_config().get("endpoint_url")
        )
        self._configured = os.environ.get("AWS_REGION") or session.get_config_variable("region")

    @property
    def region(self) -> str:
        return _regions.get((self.endpoint, self.name)) or self._configured or "us-east-1"

    def connect(self, stores: Any, timeouts: dict[str, str], retries: dict[str, Any]) -> Any:
        config = {"endpoint": self.endpoint, "skip_signature": self.credentials is None}
        return stores.S3Store(
            self.name,
            prefix=self.prefix or None,
            config={name: value for name, value in config.items() if value}
            | {"region": self.region},
            client_options=dict(timeouts, allow_http=str(self.endpoint).startswith("http:")),
            retry_config=retries,
            credential_provider=self._keys if self.credentials else None,
        )

    def learn_region(self) -> None:
        """S3 names it in a header, which obstore does not show. So this asks again."""
        from botocore.auth import S3SigV4Auth
        from botocore.awsrequest import AWSRequest
        from botocore.exceptions import BotoCoreError
        from botocore.httpsession import URLLib3Session
        from botocore.utils import get_environ_proxies

        server = self.endpoint or f"https://s3.{self.region}.amazonaws.com"
        request = AWSRequest("HEAD", f"{server.rstrip('/')}/{self.name}")
        if self.credentials:
            S3SigV4Auth(self.credentials.get_frozen_credentials(), "s3", self.region).add_auth(
                request
            )
        try:
            reply = URLLib3Session(proxies=get_environ_proxies(server)).send(request.prepare())
        except BotoCoreError:
            return
        # It becomes part of a host name.
        if re.fullmatch(r"[a-z0-9-]+", region := reply.headers.get("x-amz-bucket-region", "")):
            _regions[self.endpoint, self.name] = region

    def _keys(self) -> dict[str, Any]:
        now = self.credentials.get_frozen_credentials()  # renews temporary ones
        return {
            "access_key_id": now.access_key,
            "secret_access_key": now.secret_key,
            "token": now.token,
            "expires_at": datetime.now(UTC) + KEYS_KEPT,
        }
