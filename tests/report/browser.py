"""Headless Chromium, driven over the pipe of its DevTools protocol."""

import json
import os
import select
import subprocess
import time

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --remote-debugging-pipe"
)


class Browser:
    def __init__(self, executable, profile):
        flags = [*FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # Chromium listens on descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", executable, *flags]
        pipe = subprocess.PIPE
        self.process = subprocess.Popen([*command, "about:blank"], stdin=pipe, stdout=pipe, bufsize=0)
        self.errors, self.requests = [], []
        self._received, self._count, self._session = b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.resize(1366)

    def resize(self, width, media=""):
        size = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Emulation.setEmulatedMedia", media=media)

    def press(self, key, code):
        for kind in ("keyDown", "keyUp"):
            text = {"text": "\r"} if key == "Enter" else {}
            self.call("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code, **text)

    def cut_off(self, scrolling="nothing"):
        """What reaches beyond the window or hides part of its content, but in what is `scrolling`."""
        return self.value(f"""[...document.querySelectorAll('body *')].filter((e) => {{
            const clips = getComputedStyle(e).overflowX != 'visible' && e.matches('div, pre, section');
            const hidden = Math.max(e.scrollWidth - e.clientWidth, e.scrollHeight - e.clientHeight);
            const isOut = e.getBoundingClientRect().right > innerWidth + 0.5;
            return !e.closest('{scrolling}') && ((clips && hidden > 1) || isOut);
        }}).map((e) => e.outerHTML.slice(0, 80))""")

    def _message(self):
        while b"\0" not in self._received:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium does not answer"
            data = self.process.stdout.read(1 << 20)
            assert data, "Chromium has died"
            self._received += data
        message, self._received = self._received.split(b"\0", 1)
        return json.loads(message)

    def call(self, method, **params):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params} | self._session
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._message()).get("id") != self._count:
            if message.get("method") in ("Runtime.exceptionThrown", "Log.entryAdded"):
                self.errors.append(message["params"])
            elif message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])
        assert "result" in message, message
        return message["result"]

    def value(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self, name):
        return self.value(f"document.getElementById('{name}').textContent")

    def until(self, script):
        deadline = time.monotonic() + 30
        while not (value := self.value(script)):
            assert time.monotonic() < deadline, (script, self.errors)
            time.sleep(0.02)
        return value

    def open(self, path):
        self.errors.clear()
        self.requests.clear()
        self.resize(1366)
        self.call("Page.navigate", url=path.as_uri())
        self.until(f"location.href == '{path.as_uri()}' && document.readyState == 'complete'")
        state = self.until("document.scripts.length ? document.body.dataset.state : 'ready'")
        assert state == "ready", state

    def mouse(self, selector, press, release=None):
        """Click or drag, at pixels (scripts for [x, y]) from the corner of an element."""
        self.value(f"document.querySelector('{selector}').scrollIntoView({{block: 'nearest'}})")
        corner = self.value(f"document.querySelector('{selector}').getBoundingClientRect().toJSON()")
        for kind, place in (("mousePressed", press), ("mouseReleased", release or press)):
            x, y = self.value(place)
            where = {"x": corner["x"] + x, "y": corner["y"] + y}
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **where)

    def choose(self, name, value):
        self.value(
            f"e = element('{name}'); e.value = {json.dumps(value)}; e.dispatchEvent(new Event('change'))"
        )

    def close(self):
        self.process.stdin.close()  # Chromium ends with its pipe.
        self.process.wait(30)
        self.process.stdout.close()
