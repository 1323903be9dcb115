// A text area over a coloured copy of its TOML.

import { fill, make } from "./dom.js";

const TOKEN =
  /("(?:\\.|[^"\\\n])*"|'[^'\n]*')|(#.*)|(^[ \t]*\[+[A-Za-z_"][^\]\n]*\]+)|((?<![\w.])[-+]?\d[\d._]*(?:e[-+]?\d+)?\b)/gm;
const KINDS = ["string", "comment", "table", "figure"];

// The same place in a text that has been changed elsewhere: after the longest stretch that still leads up to it.
function moved(caret, before, after) {
  if (after.startsWith(before.slice(0, caret))) return caret;
  if (after.endsWith(before.slice(caret))) return caret + after.length - before.length;
  for (let length = Math.min(caret, 256); length > 0; length >>= 1) {
    const found = after.indexOf(
      before.slice(caret - length, caret),
      caret - length - Math.abs(after.length - before.length),
    );
    if (found >= 0) return found + length;
  }
  return caret;
}

export function tomlEditor(box, label, oninput) {
  const copy = make("pre", { "aria-hidden": "true" });
  const area = make("textarea", { spellcheck: false, wrap: "off", "aria-label": label, autocapitalize: "off" });
  const colour = () => {
    const [text, parts] = [area.value, []];
    let from = 0;
    for (const match of text.length < 100_000 ? text.matchAll(TOKEN) : []) {
      parts.push(text.slice(from, match.index), make(`span.${KINDS[match.slice(1).findIndex(Boolean)]}`, {}, match[0]));
      from = match.index + match[0].length;
    }
    fill(copy, parts, `${text.slice(from)}\n`);
  };
  area.oninput = () => {
    colour();
    oninput(area.value);
  };
  box.classList.add("editor");
  fill(box, copy, area);
  return {
    get text() {
      return area.value;
    },
    set text(text) {
      if (text === area.value) return;
      const ends = [area.selectionStart, area.selectionEnd].map((caret) => moved(caret, area.value, text));
      area.value = text;
      if (document.activeElement === area) area.setSelectionRange(...ends);
      colour();
    },
  };
}
