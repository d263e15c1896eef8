"""moto's S3 on a loopback port. Its own server spends more on a connection and a thread per request."""

import asyncio
import sys

from moto.moto_server.werkzeug_app import create_backend_app
from tornado.httpserver import HTTPServer
from tornado.wsgi import WSGIContainer


class Container(WSGIContainer):
    def environ(self, request):
        return super().environ(request) | {"RAW_URI": request.uri}  # moto reads keys from it


async def serve(port):
    HTTPServer(Container(create_backend_app("s3"))).listen(port, "127.0.0.1")
    print("Running on", port, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1])))
