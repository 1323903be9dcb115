"""What the server refuses, and what it keeps."""

import json
import shutil
import socket
import time

import h5py
import numpy as np
import pytest

from wppm.config.editing import edited
from wppm.core.errors import InputError
from wppm.workbench.drafts import DRAFTS, Drafts
from wppm.workbench.folder import UPLOAD_BYTES, Folder
from wppm.workbench.frames import Kind

CONFIG = """
[pattern]
file = "example-copper.xy"
[instrument]
radiation = "CuKa"
[phases.Cu]
space_group = "Fm-3m"
a = 3.615
size = { sigma = 0.4 }
"""
FILE_OPTIONS = ("instrument", "standard", "blank", "library", "internal_standard", "poni", "mask")
OUTSIDE = "outside the folder that is served"


@pytest.fixture(scope="module")
def outside(server):
    """Good files of each kind outside the folder, and the ways to them from within."""
    folder, outside = server.folder, server.folder.parent / "outside"
    shutil.copy(folder / "example-copper.xy", outside / "secret.xy")
    (outside / "secret.toml").write_text('format = 1\n[instrument]\nradiation = "CuKa"\n')
    (folder / "link.xy").symlink_to(outside / "secret.xy")
    (folder / "door").symlink_to(outside)
    (folder / "nested.toml").write_text(
        'format = 1\n[instrument]\nradiation = "CuKa"\n'
        '[instrument.measured]\nprofiles = [{ two_theta = 40, file = "../outside/secret.xy" }]\n'
    )
    x, y = np.loadtxt(outside / "secret.xy", unpack=True)
    y.tofile(outside / "secret.raw")
    for path in (outside / "secret.h5", folder / "own.h5"):
        with h5py.File(path, "w") as file:
            file["two_theta"], file["intensity"] = x, y
    layout = h5py.VirtualLayout(y.shape, y.dtype)
    layout[:] = h5py.VirtualSource(str(outside / "secret.h5"), "intensity", y.shape)
    for name in ("linked", "virtual", "raw", "chained", "within"):
        with h5py.File(folder / f"{name}.h5", "w") as file:
            file["two_theta"] = x
            if name == "virtual":
                file.create_virtual_dataset("intensity", layout)
            elif name == "raw":
                file.create_dataset("intensity", y.shape, y.dtype, external=str(outside / "secret.raw"))
            else:
                target = {"linked": "../outside/secret.h5", "chained": "linked.h5", "within": "own.h5"}[name]
                file["intensity"] = h5py.ExternalLink(target, "intensity")
    before = sorted(outside.iterdir())
    yield outside
    assert sorted(outside.iterdir()) == before


def refusal(server, name, /, **arguments):
    kind, message = server.task(name, **arguments)
    assert kind == Kind.ERROR
    return message


def test_it_prints_a_loopback_address(server):
    assert server.address.startswith("http://127.0.0.1:")
    assert len(server.token) >= 32
    answer = server.send("GET", f"/?token={server.token}")
    assert answer.status == 200
    assert "default-src 'none'" in answer.headers["content-security-policy"]


def test_a_taken_port_or_a_file_for_a_folder_is_explained(server, cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = cli("serve", server.folder, "--port", taken.getsockname()[1], "--no-browser")
    assert (run.status, "cannot listen" in run.err) == (2, True)
    assert "Give a folder" in cli("serve", server.folder / "example-copper.xy").err


@pytest.mark.parametrize(
    "target",
    [
        "/",
        "/?token=",
        "/?token=wrong",
        "/?token=%C3%A9",
        "/folder",
        "/wrong/folder",
        "/wrong/saved",
        "//page/main.js",
    ],
)
def test_nothing_is_given_without_the_token(server, target):
    for method in ("GET", "POST"):
        answer = server.send(method, target)
        assert answer.status == 403
        assert server.token.encode() not in answer.body


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "wppm.example"}, 403),
        ({"Host": "127.0.0.1.wppm.example"}, 403),
        ({"Origin": "http://wppm.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # The end of a tunnel.
    ],
)
def test_host_and_origin(server, headers, status):
    assert server.ask("folder", headers=headers).status == status
    assert server.ask("cancel", b"", headers).status == status
    assert server.ask("save", b"{}", headers).status == status


@pytest.mark.parametrize(
    "name", ["../x.xy", "/x.xy", "a\\b.xy", "..", ".hidden", "", "a\0.xy", "matplotlibrc"]
)
def test_an_upload_needs_a_plain_name(server, outside, name):
    assert server.ask("upload", b"1 2", name=name).status == 400
    assert not name or server.ask("upload", b"1 2", name="x.xy", into=name).status == 400


def test_an_upload_replaces_nothing(server, outside):
    names = [json.loads(server.ask("upload", text, name="a.xy").body)["name"] for text in (b"1", b"2", b"1")]
    assert names == ["a.xy", "a-2.xy", "a.xy"]
    assert json.loads(server.ask("upload", b"1", name="link.xy").body)["name"] == "link-2.xy"
    assert OUTSIDE in server.ask("upload", b"1", name="x.xy", into="door").body.decode()


def test_the_limits_are_stated(server):
    answer = server.ask("upload", b"", {"Content-Length": str(UPLOAD_BYTES + 1)}, name="large.xy")
    assert (answer.status, b"200 MB" in answer.body) == (413, True)
    assert server.ask("task/refit", iter([b" " * 4_000_001])).status == 413  # With no length declared.
    assert not list(server.folder.glob("*large*")) + list(server.folder.glob(".*.partial"))


@pytest.mark.parametrize(
    "name", ["../outside/secret.xy", "{}/secret.xy", "link.xy", "door/secret.xy", "../absent"]
)
def test_no_request_reads_outside(server, outside, name):
    name = name.format(outside)
    assert OUTSIDE in server.ask("download", file=name).body.decode()
    for task, arguments in [
        ("preview", {"file": name}),
        ("read_config", {"path": name}),
        ("stored", {"run": name}),
        ("archive", {"file": name}),
        ("export", {"file": name, "form": "csv"}),
        ("run", {"path": name, "text": CONFIG, "options": {}}),
        ("calibrate", {"standard": name, "phase": "LaB6"}),
        ("auto", {"pattern": "example-copper.xy", "phases": [name]}),
        *(("auto", {"pattern": "small.xy", "phases": ["Cu"], key: name}) for key in FILE_OPTIONS),
        ("series", {"pattern": name, "phases": ["Cu"], "archive": "b.h5"}),
        ("series", {"pattern": ".", "phases": ["Cu"], "archive": "b.h5", "log": name}),
        ("parts", {"file": name}),
        ("parts", {"file": "small.xy", "instrument": name}),
        ("preview", {"file": "small.xy", "poni": name}),
        ("edit", {"path": name, "text": CONFIG, "intent": {"set": {}}}),
        ("edit", {"path": "c.toml", "text": CONFIG, "intent": {"set": {"instrument": {"file": name}}}}),
        ("batch", {"path": "c.toml", "text": CONFIG, "folder": name, "archive": "b.h5"}),
    ]:
        assert OUTSIDE in refusal(server, task, **arguments), task
    assert not {"link.xy", "door"} & {file["name"] for file in json.loads(server.ask("folder").body)["files"]}


@pytest.mark.parametrize(
    "changes",
    [
        *(
            {"pattern.file": name}
            for name in ("../outside/secret.xy", "~/secret.xy", "link.xy", "door/secret.xy")
        ),
        *({"pattern.file": f"{name}.h5"} for name in ("linked", "virtual", "raw", "chained")),
        {"pattern.poni": "../outside/secret.xy"},
        {"pattern.poni": "own.poni", "pattern.mask": "link.xy"},
        {"instrument": {"file": "../outside/secret.toml"}},
        {"instrument.measured": {"profiles": [{"two_theta": 40, "file": "link.xy"}]}},
        {"background.blank": {"file": "../outside/secret.xy"}},
        {"Cu.structure": {"file": "../outside/secret.xy"}},
        {"background.thermal": {"file": "../outside/secret.xy", "size": 20}},
    ],
    ids=str,
)
def test_no_config_reads_outside(server, outside, changes):
    assert OUTSIDE in refusal(server, "refit", path="c.toml", text=edited(CONFIG, changes))


def test_a_geometry_names_no_file_outside(server, outside):
    fabio = pytest.importorskip("fabio")
    fabio.tifimage.TifImage(np.ones((40, 40), np.int32)).write(str(server.folder / "frame.tif"))
    geometry = "Distance: 0.1\nPoni1: 0\nPoni2: 0\nSplineFile: ../outside/secret.xy\n"
    (server.folder / "leading.poni").write_text(geometry)
    text = edited(CONFIG, {"pattern": {"file": "frame.tif", "poni": "leading.poni"}})
    assert OUTSIDE in refusal(server, "refit", path="c.toml", text=text)


def test_an_instrument_file_names_no_other(server, outside):
    text = edited(CONFIG, {"instrument": {"file": "nested.toml"}})
    assert "nested.toml: instrument.measured" in refusal(server, "refit", path="c.toml", text=text)


def test_a_link_within_the_folder_is_followed(server, outside):
    assert server.task("preview", file="within.h5")[0] == Kind.DONE


def test_profiles_and_batches_stay_inside(server, outside):
    text = CONFIG.replace('[pattern]\nfile = "example-copper.xy"', '[mwp]\nprofiles = "door"')
    assert OUTSIDE in refusal(server, "mwp", text=text)
    assert OUTSIDE in refusal(server, "mwp", text=CONFIG + '[reference]\nfile = "link.xy"')
    given = {"path": "c.toml", "text": CONFIG, "folder": ".", "archive": "b.h5"}
    assert "no file in it matches" in refusal(server, "batch", **given, names="../outside/*")
    assert "plain name" in refusal(server, "batch", **given | {"archive": "../outside/b.h5"})
    assert server.task("batch", **given, names="link.xy")[0] == Kind.DONE
    assert OUTSIDE in server.task("archive", file="b.h5")[1]["error"][0]
    (server.folder / "trap.h5.journal").symlink_to(outside / "new")
    assert OUTSIDE in refusal(server, "batch", **given | {"archive": "trap.h5"}, names="example-c*")


def test_runs_are_not_written_through_a_link(server, outside):
    (server.folder / "runs").mkdir(exist_ok=True)
    (server.folder / "runs/example-copper").symlink_to(outside)
    assert OUTSIDE in refusal(server, "run", path="c.toml", text=CONFIG, options={})


def test_a_mistake_gets_the_message_of_the_terminal(server, cli, monkeypatch):
    monkeypatch.chdir(server.folder)
    (server.folder / "bad.toml").write_text(text := CONFIG.replace("sigma", "sgima"))
    assert cli("fit", "bad.toml").err == f"Error: {refusal(server, 'refit', path='bad.toml', text=text)}\n"
    assert "Reload" in refusal(server, "absent")
    assert "Reload" in refusal(server, "auto", pattern="small.xy", phases=["Cu"], scheduler="elsewhere")
    assert server.ask("save", b'{"key": 1}').status == 400
    assert server.ask("task/refit", b"[").status == 400


def test_edits_and_refits_go_on_beside_a_job_that_waits(server):
    def job_once(key):
        while not (job := json.loads(server.ask("jobs").body)["waiting"])[key]:
            time.sleep(0.02)
        return job

    (server.folder / "arriving").mkdir()
    given = {"path": "c.toml", "text": CONFIG, "folder": "arriving", "archive": "w.h5", "watch": True}
    for _ in range(2):
        assert server.ask("start/batch", json.dumps(given), job="waiting").status == 200
    job_once("stage")
    kind, reply = server.task("edit", path="c.toml", text=CONFIG, intent={"hold": "Cu.a", "value": 3.6})
    assert (kind, "a = 3.6\n" in reply["text"]) == (Kind.DONE, True)
    server.ask("cancel", b"", job="waiting")
    assert job_once("ended")["cancelled"]


def test_drafts_pass_over_late_saves_and_damage_and_stay_inside(tmp_path, outside):
    def entry(value, **version):
        return {"../key": {"version": version, "value": value}}

    drafts = Drafts(Folder(tmp_path))
    assert drafts.save(entry("second", a=2)) == {}
    assert drafts.save(entry("first", a=1)) == drafts.save(entry("rival", a=1, b=1)) == entry("second", a=2)
    (tmp_path / DRAFTS / "damaged.json").write_text('{"format": 1, "key"')
    assert Drafts(Folder(tmp_path)).load() == entry("second", a=2)
    drafts.save(entry(None, a=3))
    assert drafts.save(entry("second", a=2)) == entry(None, a=3)
    shutil.rmtree(tmp_path / DRAFTS)
    (tmp_path / DRAFTS).symlink_to(outside)
    with pytest.raises(InputError, match=OUTSIDE):
        drafts.save(entry("text", a=4))
