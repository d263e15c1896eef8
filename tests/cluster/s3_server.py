"""moto's S3 on a loopback port. Its own server spends more on a connection and a thread per request.

A test can give its bucket a policy and faults, by posting `Rules` as JSON to /_rules/BUCKET.
"""

import asyncio
import json
import sys
from dataclasses import dataclass, field
from fnmatch import fnmatch
from urllib.parse import unquote

from flask import Request, Response
from moto.moto_server.werkzeug_app import create_backend_app
from tornado.httpserver import HTTPServer
from tornado.wsgi import WSGIContainer

OWNER = "owner"  # the access key to which no rule applies


@dataclass
class Rules:
    prefix: str = ""  # all that may be read, written and listed
    hides_absence: bool = False  # an absent key is denied, as for those who may not list the whole bucket
    knows_conditions: bool = True
    takes_quoted_etags: bool = True  # Ceph does not
    faults: list = field(default_factory=list)  # of method, key, status, code, times and is_applied

    def answer(self, request, key, s3):
        reached = key or request.args.get("prefix", "")
        if not reached.startswith(self.prefix):
            return refusal(403, "AccessDenied")
        is_conditional = request.if_match or request.if_none_match
        if request.method == "PUT" and is_conditional and not self.knows_conditions:
            return refusal(501, "NotImplemented")
        if (
            request.method == "PUT"
            and '"' in request.headers.get("If-Match", "")
            and not self.takes_quoted_etags
        ):
            return refusal(412, "PreconditionFailed")
        for fault in self.faults:
            if fault["times"] and request.method == fault["method"] and fnmatch(key, fault["key"]):
                fault["times"] -= 1
                if fault.get("is_applied"):  # only the answer is lost
                    Response.from_app(s3, request.environ)
                return refusal(fault["status"], fault["code"])
        response = Response.from_app(s3, request.environ, buffered=True)
        response.automatically_set_content_length = False  # that of HEAD is the object's
        is_absent = response.status_code == 404 and request.method in ("GET", "HEAD")
        return refusal(403, "AccessDenied") if is_absent and self.hides_absence else response


def refusal(status, code):
    return Response(f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status)


def with_rules(s3):
    rules = {}

    def application(environ, start):
        request = Request(environ)
        bucket, _, key = unquote(environ["RAW_URI"].partition("?")[0]).lstrip("/").partition("/")
        if bucket == "_rules":
            rules[key] = Rules(**json.loads(request.data))
            return Response()(environ, start)
        if bucket not in rules or f"Credential={OWNER}/" in request.headers.get("Authorization", ""):
            return s3(environ, start)
        return rules[bucket].answer(request, key, s3)(environ, start)

    return application


class Container(WSGIContainer):
    def environ(self, request):
        return super().environ(request) | {"RAW_URI": request.uri}  # moto reads keys from it


async def serve(port):
    HTTPServer(Container(with_rules(create_backend_app("s3")))).listen(port, "127.0.0.1")
    print("Running on", port, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1])))
