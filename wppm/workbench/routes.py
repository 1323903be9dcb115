"""The server's addresses."""

import json
import secrets
import tempfile
import zipfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import (
    FileResponse,
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    Response,
    StreamingResponse,
)
from starlette.routing import Mount, Route
from starlette.types import ASGIApp

from wppm.core.errors import InputError
from wppm.workbench.drafts import Drafts
from wppm.workbench.folder import RUNS, UPLOAD_BYTES, Folder, adopt, checked_name
from wppm.workbench.frames import FOREIGN
from wppm.workbench.guard import Guard
from wppm.workbench.pool import Pool
from wppm.workbench.runs import RECORD, list_runs

REQUEST_BYTES = 4_000_000
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_BINARY = "application/octet-stream"


async def _limited(request: Request, limit: int, what: str, fix: str) -> AsyncIterator[bytes]:
    too_large = HTTPException(413, f"{what}: the limit is {limit // 1_000_000} MB. {fix}")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    size = 0
    async for chunk in request.stream():
        if (size := size + len(chunk)) > limit:
            raise too_large
        yield chunk


async def _object_in(request: Request) -> dict[str, Any]:
    chunks = [chunk async for chunk in _limited(request, REQUEST_BYTES, "the request", "Shorten the config.")]
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(b"".join(chunks)), dict):
            return content
    raise InputError(FOREIGN)


def _json(content: Any) -> Response:
    """Unlike JSONResponse, it can write a name that is not valid Unicode."""
    return Response(json.dumps(content), media_type="application/json")


class _Endpoints:
    def __init__(self, folder: Folder, token: str) -> None:
        self.folder, self.token, self.pool = folder, token, Pool(folder.root)
        # By `boot`, a page tells a job that has not arrived yet from one that an earlier server had.
        self.drafts, self.boot = Drafts(folder), secrets.token_hex(8)
        shared, own = files("wppm.report") / "page", files("wppm.workbench") / "page"
        self.assets = {name: shared / name for name in ("numbers.js", "chart.js")}
        self.assets |= {file.name: file for file in own.iterdir()}

    async def page(self, request: Request) -> Response:
        return HTMLResponse(self.assets["index.html"].read_text("utf-8").replace("TOKEN", self.token))

    async def asset(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name not in self.assets or Path(name).suffix not in _TYPES:
            raise HTTPException(404)
        return Response(self.assets[name].read_bytes(), media_type=_TYPES[Path(name).suffix])

    def listing(self, request: Request) -> Response:
        return JSONResponse(self.folder.listing())

    def saved(self, request: Request) -> Response:
        return _json({"boot": self.boot, "root": self.folder.shown_root, "entries": self.drafts.load()})

    async def save(self, request: Request) -> Response:
        return _json(await run_in_threadpool(self.drafts.save, await _object_in(request)))

    def runs(self, request: Request) -> Response:
        return _json(list_runs(self.folder))

    async def upload(self, request: Request) -> Response:
        name = checked_name(request.query_params.get("name", ""))
        into = request.query_params.get("into")
        parent = self.folder.locate(checked_name(into)) if into else self.folder.root
        if parent == self.folder.root / RUNS:
            raise InputError(f"{RUNS}: this folder is for the runs. Choose another.")
        parent.mkdir(exist_ok=True)
        scratch = parent / f".{secrets.token_hex(8)}.partial"
        try:
            with scratch.open("xb") as file:
                async for chunk in _limited(request, UPLOAD_BYTES, name, "Copy the file into the folder."):
                    file.write(chunk)
            return JSONResponse({"name": self.folder.name_of(adopt(scratch, parent / name))})
        finally:
            scratch.unlink(missing_ok=True)

    def download(self, request: Request) -> Response:
        """Always as an attachment: a user's HTML must not run as this page."""
        name = request.query_params.get("file", "")
        path = self.folder.locate(name)
        saved_as = request.query_params.get("as") or path.name
        if path.is_file():
            return FileResponse(path, media_type=_BINARY, filename=saved_as)
        if not (path / RECORD).is_file():
            raise HTTPException(404, f"{name}: there is no such file.")
        disposition = {"Content-Disposition": f"attachment; filename*=utf-8''{quote(saved_as, safe='')}"}
        return StreamingResponse(self._zipped(path), media_type=_BINARY, headers=disposition)

    def _zipped(self, run: Path) -> Iterator[bytes]:
        with tempfile.SpooledTemporaryFile(50_000_000, dir=str(run)) as packed:
            with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
                for path in sorted(run.rglob("*")):
                    if path.resolve().is_relative_to(self.folder.root) and path.is_file():
                        archive.write(path, path.relative_to(run))
            packed.seek(0)
            yield from iter(lambda: packed.read(1 << 20), b"")

    async def task(self, request: Request) -> Response:
        arguments = await _object_in(request)
        if (key := request.query_params.get("job") or secrets.token_hex(8)) in self.pool.running:
            raise InputError(FOREIGN)
        frames = self.pool.request(key, request.path_params["name"], arguments)
        return StreamingResponse(frames, media_type=_BINARY)

    async def start(self, request: Request) -> Response:
        key = request.query_params.get("job") or secrets.token_hex(8)
        self.pool.start_job(key, request.path_params["name"], await _object_in(request))
        return JSONResponse({})

    async def jobs(self, request: Request) -> Response:
        """Asked for again and again, since a browser would run out of connections with one open for each."""
        shown = ("name", "progress", "stage", "ended", "cancelled")
        return _json({key: {one: getattr(job, one) for one in shown} for key, job in self.pool.jobs.items()})

    async def outcome(self, request: Request) -> Response:
        job = self.pool.jobs.get(request.query_params.get("job", ""))
        if not (job and job.outcome):
            raise HTTPException(404, FOREIGN)
        return Response(job.outcome, media_type=_BINARY)

    async def cancel(self, request: Request) -> Response:
        self.pool.cancel(request.query_params.get("job", ""))
        return JSONResponse({})


def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, OSError):
        return PlainTextResponse(f"The folder refuses this ({error.strerror}). Check it, and try again.", 400)
    return PlainTextResponse(str(error).encode(errors="replace"), 400)


def build_app(folder: Folder, token: str) -> ASGIApp:
    endpoints = _Endpoints(folder, token)

    @asynccontextmanager
    async def lifespan(app: Starlette) -> AsyncIterator[None]:
        await endpoints.pool.warm()
        yield
        await endpoints.pool.close()

    guarded = [
        Route("/page/{name}", endpoints.asset),
        Route("/folder", endpoints.listing),
        Route("/runs", endpoints.runs),
        Route("/download", endpoints.download),
        Route("/upload", endpoints.upload, methods=["POST"]),
        Route("/task/{name}", endpoints.task, methods=["POST"]),
        Route("/saved", endpoints.saved),
        Route("/save", endpoints.save, methods=["POST"]),
        Route("/start/{name}", endpoints.start, methods=["POST"]),
        Route("/jobs", endpoints.jobs),
        Route("/outcome", endpoints.outcome),
        Route("/cancel", endpoints.cancel, methods=["POST"]),
    ]
    app = Starlette(
        routes=[Route("/", endpoints.page), Mount(f"/{token}", routes=guarded)],
        exception_handlers={InputError: _refuse, OSError: _refuse, ClientDisconnect: _refuse},
        lifespan=lifespan,
    )
    return Guard(app, token)
