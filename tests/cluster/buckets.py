import json
import os
import uuid
from http.client import HTTPConnection
from urllib.parse import urlsplit

import boto3


class RuledBucket:
    """A new bucket on the tests' server. Its rules bind the product, but not these methods."""

    def __init__(self):
        self.name = uuid.uuid4().hex
        self.root = f"s3://{self.name}"
        self._client = boto3.Session("owner", "dummy").client("s3")
        self._client.create_bucket(Bucket=self.name)

    def rule(self, **rules):
        """See `Rules` in s3_server.py."""
        connection = HTTPConnection(urlsplit(os.environ["AWS_ENDPOINT_URL"]).netloc)
        connection.request("POST", f"/_rules/{self.name}", json.dumps(rules))
        assert connection.getresponse().status == 200
        connection.close()

    def fail(self, method, key, status=507, code="InternalError", times=10**6, **more):
        """By default with a status that clients do not retry, so that no test waits."""
        self.rule(faults=[dict(method=method, key=key, status=status, code=code, times=times, **more)])

    def upload(self, folder, prefix):
        for path in filter(os.path.isfile, folder.rglob("*")):
            key = f"{prefix}/{path.relative_to(folder).as_posix()}"
            self._client.put_object(Bucket=self.name, Key=key, Body=path.read_bytes())
