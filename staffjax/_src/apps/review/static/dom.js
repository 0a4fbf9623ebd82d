// Small helpers for the document. Text is only ever set as text, never parsed as HTML.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const number = (value) => value.toLocaleString("en");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const lines = { passing: "", standing: "" };
let toastTimer;

function showLine(change) {
  const { passing, standing } = Object.assign(lines, change);
  const text = passing || standing;
  if ($("toast").textContent !== text) Object.assign($("toast"), { textContent: text, hidden: !text });
}

/** Sets the line that stays over the page. */
export const caption = (text) => showLine({ standing: text });

/** Shows a line in its place for a few seconds. */
export function toast(text) {
  showLine({ passing: text });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => showLine({ passing: "" }), 2000 + 50 * text.length);
}
