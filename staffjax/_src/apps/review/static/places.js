// The page's doubtful places side by side: each as scanned, as it is now, and its other answer.

import { $, element } from "./dom.js";

const SURROUND = 0.6; // In staff spacings.
const MOST_SIDE = 160; // Pixels of a picture.
const UNCHANGED = 255;
const COLOURS = { paper: [255, 255, 255], line: [255, 226, 184], symbol: [20, 20, 20], added: [0, 110, 255], removed: [255, 120, 120] };

export class PlaceCards {
  #shown = [];
  #current = -1;

  /** `go(index)` shows a place on the page, and `decide(index, take)` settles it. */
  constructor({ go, decide }) {
    Object.assign(this, { go, decide });
  }

  /** `open` are the indices of the places that are still to be decided. */
  update(page, open, current) {
    const { state, choices } = page ?? {};
    $("places").hidden = !(page?.pictures && state?.places.length);
    if ($("places").hidden) return;
    const shown = [page, state.start, choices?.byBox, `${open}`];
    if (shown.some((part, at) => part !== this.#shown[at])) {
      [this.#shown, this.#current] = [shown, null];
      $("cards").replaceChildren(...open.map((index) => this.#card(page, index)));
      $("places-left").textContent = open.length ? `${open.length} of ${state.places.length} places to decide` : "All places are decided";
    }
    if (current === this.#current) return;
    this.#current = current;
    for (const card of $("cards").children) card.ariaCurrent = card.dataset.index === `${current}`;
    $("cards").querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest", inline: "center" });
  }

  #card(page, index) {
    const { box, reason } = page.state.places[index];
    const [frame, other] = [frameOf(box, page.state), page.choices?.byBox?.get(`${box}`)];
    const choice = (words, picture, onclick) =>
      element("button", { onclick, disabled: !onclick, onmousedown: (event) => event.preventDefault() }, picture, words);
    const none = element("span", { className: "none" }, page.choices?.byBox ? "No other answer" : "…");
    const card = element(
      "div",
      { className: "card", title: reason },
      choice(`${index + 1}. Show`, scanned(page.pictures[0], frame), () => this.go(index)),
      choice("Leave", labelled(page.layer, frame), () => this.decide(index, false)),
      choice("Take", other ? labelled(page.layer, frame, other) : none, other && (() => this.decide(index, true))),
    );
    card.dataset.index = index;
    return card;
  }
}

/** A square around a box, and the side of its pictures. */
function frameOf([left, top, right, bottom], { spacing }) {
  const span = Math.round(Math.max(right - left, bottom - top) + 2 * SURROUND * spacing);
  return { x: (left + right - span) >> 1, y: (top + bottom - span) >> 1, span, side: Math.min(span, MOST_SIDE) };
}

function scanned(picture, { x, y, span, side }) {
  const canvas = element("canvas", { width: side, height: side });
  canvas.getContext("2d").drawImage(picture, x, y, span, span, 0, 0, side, side);
  return canvas;
}

/** With what `other` would add and remove in colour. */
function labelled(layer, { x, y, span, side }, other) {
  const labelAt = ({ left = 0, top = 0, width, height, labels }, column, row) =>
    column >= left && row >= top && column < left + width && row < top + height ? labels[(row - top) * width + column - left] : UNCHANGED;
  const picture = new ImageData(side, side);
  for (let at = 0; at < side * side; at++) {
    const [column, row] = [x + Math.floor(((at % side) * span) / side), y + Math.floor((Math.floor(at / side) * span) / side)];
    const now = labelAt(layer, column, row) % UNCHANGED;
    const then = other ? labelAt(other, column, row) : UNCHANGED;
    const changes = then !== UNCHANGED && then >= 2 !== now >= 2;
    const kind = changes ? (then >= 2 ? "added" : "removed") : (["paper", "line"][now] ?? "symbol");
    picture.data.set([...COLOURS[kind], 255], 4 * at);
  }
  const canvas = element("canvas", { width: side, height: side });
  canvas.getContext("2d").putImageData(picture, 0, 0);
  return canvas;
}
