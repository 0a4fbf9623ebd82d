// The canvas: zoom, pan, and the page in one pane or in two that move together.
//
// Page coordinates are staffjax's: (0, 0) is the centre of the top left pixel.

import { clamp } from "./dom.js";

const CLOSEST = 48;
const GRID_FROM = 16;
const GLIDE_MS = 160;
const MARGIN = 12;

export class Viewer {
  /** The page point in the middle of a pane, and CSS pixels for each page pixel. */
  view = { x: 0, y: 0, scale: 1 };
  #size = [1, 1];
  #panes = 1;
  #glide = null;
  #fitted = true;
  #frame = 0;

  /** `scene()` gives {pictures, layers, mode}, and `decorate(context, pane)` draws over a pane. */
  constructor(canvas, scene, decorate) {
    Object.assign(this, { canvas, scene, decorate, context: canvas.getContext("2d") });
    new ResizeObserver(() => this.#resize()).observe(canvas);
    canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
  }

  get #pane() {
    return [this.canvas.clientWidth / this.#panes, this.canvas.clientHeight];
  }

  get #target() {
    return this.#glide?.to ?? this.view;
  }

  /** The part of the page that a pane shows: left, top, right and bottom. */
  get seen() {
    const [{ x, y, scale }, [width, height]] = [this.view, this.#pane];
    return [x - width / scale / 2, y - height / scale / 2, x + width / scale / 2, y + height / scale / 2].map((side) => Math.max(0, Math.round(side)));
  }

  get settled() {
    return !this.#glide && !this.#frame;
  }

  show(width, height) {
    this.#size = [width, height];
    this.fit(false);
  }

  split(panes) {
    if (panes === this.#panes) return;
    this.#panes = panes;
    if (this.#fitted) this.fit(false);
  }

  fit(smooth = true) {
    this.#go(this.#whole(this.#size), smooth);
    this.#fitted = true;
  }

  /** Brings a box to the middle, with some of the page around it. */
  focus([left, top, right, bottom], around) {
    const [width, height] = this.#pane;
    const scale = Math.min(width / (right - left + 2 * around), height / (bottom - top + 2 * around));
    this.#go({ x: (left + right) / 2, y: (top + bottom) / 2, scale }, true);
  }

  /** Zooms about a page point, which keeps its place on the screen. */
  zoom(factor, at = null, smooth = true) {
    const { x, y, scale } = this.view;
    const [fixedX, fixedY] = at ?? [x, y];
    const next = this.#allowed(this.#target.scale * factor);
    const keep = scale / next;
    this.#go({ x: fixedX + (x - fixedX) * keep, y: fixedY + (y - fixedY) * keep, scale: next }, smooth);
  }

  /** Moves by CSS pixels. */
  pan(right, down, smooth = false) {
    const { x, y, scale } = this.#target;
    this.#go({ x: x + right / scale, y: y + down / scale, scale }, smooth);
  }

  scroll(right, down) {
    this.pan(0.4 * right * this.#pane[0], 0.4 * down * this.#pane[1], true);
  }

  /** The page point under a pointer, in whichever pane. */
  locate({ clientX, clientY }, pane = this.paneOf({ clientX })) {
    const { left, top } = this.canvas.getBoundingClientRect();
    const [width, height] = this.#pane;
    const { x, y, scale } = this.view;
    return [x + (clientX - left - (pane + 0.5) * width) / scale, y + (clientY - top - height / 2) / scale];
  }

  paneOf({ clientX }) {
    const across = (clientX - this.canvas.getBoundingClientRect().left) / this.#pane[0];
    return clamp(Math.floor(across), 0, this.#panes - 1);
  }

  /** Makes the tiles that a page will first be shown with. */
  prepare(layer, mode) {
    if (mode === "original") return;
    const { scale } = this.#whole([layer.width, layer.height]);
    Array.from(layer.tiles(mode, shrinkAt(scale), [0, 0, layer.width, layer.height]));
  }

  draw() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#advance();
      this.#paint();
    });
  }

  #whole([width, height]) {
    const [across, down] = this.#pane.map((side) => Math.max(side - 2 * MARGIN, 1));
    return { x: (width - 1) / 2, y: (height - 1) / 2, scale: Math.min(across / width, down / height, 4) };
  }

  #allowed(scale) {
    return clamp(scale, this.#whole(this.#size).scale / 2, CLOSEST);
  }

  #go({ x, y, scale }, smooth) {
    const [width, height] = this.#size;
    const to = { x: clamp(x, 0, width), y: clamp(y, 0, height), scale: this.#allowed(scale) };
    smooth &&= !matchMedia("(prefers-reduced-motion)").matches;
    this.#glide = smooth ? { from: this.view, to, start: performance.now() } : null;
    if (!smooth) this.view = to;
    this.#fitted = false;
    this.draw();
  }

  #advance() {
    if (!this.#glide) return;
    const { from, to, start } = this.#glide;
    const share = 1 - (1 - Math.min((performance.now() - start) / GLIDE_MS, 1)) ** 3;
    const mix = (a, b) => a + (b - a) * share;
    // Mixing the inverse of the scale keeps the point of a zoom still.
    this.view = { x: mix(from.x, to.x), y: mix(from.y, to.y), scale: 1 / mix(1 / from.scale, 1 / to.scale) };
    if (share === 1) this.#glide = null;
    else this.draw();
  }

  #wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    // A pinch arrives as a wheel with Ctrl, in small steps that need no easing.
    const factor = Math.exp(-clamp(pixels * (event.ctrlKey ? 0.01 : 0.0025), -0.5, 0.5));
    this.zoom(factor, this.locate(event), Math.abs(pixels) >= 40);
  }

  #resize() {
    this.canvas.width = Math.round(this.canvas.clientWidth * devicePixelRatio);
    this.canvas.height = Math.round(this.canvas.clientHeight * devicePixelRatio);
    if (this.#fitted) this.fit(false);
    this.#paint();
  }

  #paint() {
    const { context, canvas } = this;
    const { pictures, layers, mode } = this.scene();
    context.clearRect(0, 0, canvas.width, canvas.height);
    if (!pictures) return;
    const width = canvas.width / this.#panes;
    const scale = this.view.scale * devicePixelRatio;
    for (let pane = 0; pane < this.#panes; pane++) {
      // Where the page's top left corner lies on the canvas.
      const left = Math.round((pane + 0.5) * width - (this.view.x + 0.5) * scale);
      const top = Math.round(canvas.height / 2 - (this.view.y + 0.5) * scale);
      const seen = [pane * width - left, -top, (pane + 1) * width - left, canvas.height - top];
      context.save();
      context.beginPath();
      context.rect(pane * (width + 2), 0, width - (this.#panes - 1) * 2, canvas.height);
      context.clip();
      context.translate(left, top);
      this.#paintPage(pictures, layers[pane], mode, scale, seen.map((side) => side / scale));
      context.transform(scale, 0, 0, scale, scale / 2, scale / 2);
      this.decorate(context, pane);
      context.restore();
    }
  }

  #paintPage(pictures, layer, mode, scale, seen) {
    const { context } = this;
    const { width, height } = pictures[0];
    const shrink = shrinkAt(this.view.scale);
    const place = (image, x, y, across, down) => {
      const [left, top] = [Math.round(x * scale), Math.round(y * scale)];
      const [right, bottom] = [Math.round((x + across) * scale), Math.round((y + down) * scale)];
      context.drawImage(image, left, top, right - left, bottom - top);
    };
    if (!layer) mode = "original";
    context.imageSmoothingEnabled = scale < 2.5;
    if (mode !== "result") {
      place(pictures[Math.min(Math.log2(shrink), pictures.length - 1)], 0, 0, width, height);
    }
    if (mode !== "original") {
      context.fillStyle = mode === "result" ? "#fff" : "#ffffff4d";
      context.fillRect(0, 0, Math.round(width * scale), Math.round(height * scale));
      for (const { x, y, canvas } of layer.tiles(mode, shrink, seen)) {
        place(canvas, x, y, canvas.width * shrink, canvas.height * shrink);
      }
    }
    if (this.view.scale < GRID_FROM) return;
    context.fillStyle = "#80808030";
    const [left, top] = seen.slice(0, 2).map((side) => Math.max(0, Math.floor(side)));
    const [right, bottom] = [Math.min(seen[2], width), Math.min(seen[3], height)];
    for (let x = left; x < right; x++) context.fillRect(Math.round(x * scale), top * scale, 1, (bottom - top) * scale);
    for (let y = top; y < bottom; y++) context.fillRect(left * scale, Math.round(y * scale), (right - left) * scale, 1);
  }
}

/** The power of two by which a picture can be shrunk and still be sharp at this scale. */
function shrinkAt(scale) {
  return 2 ** Math.max(0, Math.floor(-Math.log2(scale * devicePixelRatio)));
}
