"""As much of a W&B server as the client needs to upload a run, on loopback."""

import gzip
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

KEY = "local-" + "0123456789" * 4


class Server(ThreadingHTTPServer):
    """Once asked to create an artifact of the type `fails_at`, it answers every request with `failure`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.fails_at, self.failure, self.is_down = None, 503, False
        self.requests, self.runs, self.files, self.streamed = 0, set(), {}, ""
        self.artifacts, self.committed = [], []
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def handle_error(self, request, address):
        """A client that gives up hangs up."""

    def answer(self, operation, given):
        inputs, upload = given.get("input", given), f"{self.url}/upload"
        if operation == "UpsertBucket":
            self.runs.add(name := given.get("name") or given["id"])
            project = {"id": "p", "name": given.get("project") or "p", "entity": {"id": "e", "name": "team"}}
            return {"upsertBucket": {"bucket": {"id": name, "name": name, "project": project}}}
        if operation == "CreateRunFiles":
            files = [{"name": name, "uploadUrl": f"{upload}/run/{name}"} for name in given["files"]]
            return {"createRunFiles": {"runID": given["run"], "uploadHeaders": [], "files": files}}
        if operation == "CreateArtifact":
            self.artifacts.append(kind := inputs["artifactTypeName"])
            self.is_down = self.is_down or kind == self.fails_at
            return {"createArtifact": {"artifact": {"id": kind, "state": "PENDING", "artifactSequence": {}}}}
        if operation in ("CreateArtifactManifest", "UpdateArtifactManifest"):
            manifest = {
                "id": "m",
                "file": {"id": "f", "uploadUrl": f"{upload}/manifest", "uploadHeaders": []},
            }
            return {operation[0].lower() + operation[1:]: {"artifactManifest": manifest}}
        if operation == "CreateArtifactFiles":
            nodes = [
                {"uploadUrl": f"{upload}/{file['artifactID']}/{file['name']}", "artifact": {"id": "a"}}
                for file in inputs["artifactFiles"]
            ]
            return {"createArtifactFiles": {"files": {"edges": [{"node": node} for node in nodes]}}}
        if operation == "CommitArtifact":
            self.committed.append(given["artifactID"])
            return {"commitArtifact": {"artifact": {"id": given["artifactID"], "digest": "d"}}}
        if operation == "ArtifactType":
            return {"project": None}
        return {"viewer": {"id": "v", "entity": "team", "username": "user"}, "serverInfo": {"features": []}}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, answer = self.server, {}
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        server.requests += 1
        if server.is_down:
            return self.send_error(server.failure)
        if self.path.startswith("/upload/"):
            server.files[unquote(self.path.removeprefix("/upload/"))] = body
        elif self.path.endswith("/graphql"):
            asked = json.loads(body)
            operation = re.search(r"(?:query|mutation)\s+(\w+)", asked["query"])[1]
            answer = {"data": server.answer(operation, asked.get("variables") or {})}
        elif self.path.endswith("/file_stream"):
            server.streamed += body.decode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def do_PUT(self):
        self.do_POST()

    def log_message(self, *arguments):
        pass
