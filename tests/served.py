"""A real `wppm serve`, and Chromium to drive it. The workbench's tests and its benchmark share them."""

import base64
import http.client
import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import parse_qs, urlencode, urlsplit

from wppm.workbench.drafts import DRAFTS
from wppm.workbench.frames import HEADER, Kind

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PATIENCE = int(os.environ.get("WPPM_PATIENCE_MS", "120000"))  # A first fit has to compile.


class Server:
    def __init__(self, folder):
        self.folder = folder
        self.start()

    def start(self, port=0):
        command = [
            sys.executable,
            "-m",
            "wppm",
            "serve",
            str(self.folder),
            "--port",
            str(port),
            "--no-browser",
        ]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().strip()
        parts = urlsplit(self.address)
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def forget(self):
        """So that the next page opens as the first did."""
        shutil.rmtree(self.folder / DRAFTS, ignore_errors=True)

    def send(self, method, target, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=600)
        try:
            connection.request(method, target, body, headers or {})
            answer = connection.getresponse()
            return SimpleNamespace(status=answer.status, headers=answer.headers, body=answer.read())
        finally:
            connection.close()

    def ask(self, path, body=None, headers=None, **query):
        target = f"/{self.token}/{path}?{urlencode(query)}"
        return self.send("GET" if body is None else "POST", target, body, headers)

    def task(self, name, job="", **arguments):
        """The kind and the content of the last frame."""
        data = self.ask(f"task/{name}", json.dumps(arguments), job=job).body
        while data:
            kind, text, arrays = HEADER.unpack_from(data)
            content, data = data[HEADER.size : HEADER.size + text], data[HEADER.size + text + arrays :]
        return Kind(kind), json.loads(content)


def visit(browser, server, width=1366, height=768, script=None):
    """A page whose `faults` gather its console's errors, and its requests to anything but the server."""
    page = browser.new_page(viewport={"width": width, "height": height}, reduced_motion="reduce")
    page.faults = []
    own = f"http://127.0.0.1:{server.port}/"
    page.on("console", lambda entry: entry.type in ("error", "warning") and page.faults.append(entry.text))
    page.on("pageerror", lambda error: page.faults.append(error.stack))
    page.on("request", lambda request: request.url.startswith(own) or page.faults.append(request.url))
    page.set_default_timeout(PATIENCE)
    if script:
        page.add_init_script(script)
    page.goto(server.address)
    return page


def leave(page):
    """Once its edits are saved: a save that came later would reach the next test's page."""
    page.evaluate(
        "async () => { do await new Promise((go) => setTimeout(go, 200)); while (localStorage.length); }"
    )
    page.close()
    assert page.faults == []


def drop(page, selector, *paths, name=None):
    files = [[name or path.name, base64.b64encode(path.read_bytes()).decode()] for path in paths]
    transfer = page.evaluate_handle(
        """(files) => {
            const transfer = new DataTransfer();
            for (const [name, text] of files) {
                transfer.items.add(new File([Uint8Array.from(atob(text), (c) => c.charCodeAt(0))], name));
            }
            return transfer;
        }""",
        files,
    )
    page.dispatch_event(selector, "drop", {"dataTransfer": transfer})
