// A page's labels, and pictures of them in tiles at each power of two, made as they come into view.

const TILE = 512;
const MOST_TILES = 160;
const MOST_SAMPLES = 4; // Along each side of a tile's pixel.

export class Layer {
  #tiles = new Map();

  /** `tints` has the overlay's red, green and blue for each label. */
  constructor(width, height, tints) {
    Object.assign(this, { width, height, labels: new Uint8Array(width * height) });
    const palette = (colour) => Uint8Array.from({ length: 1024 }, (_, at) => colour(at >> 2)[at & 3]);
    this.palettes = {
      overlay: palette((label) => [...tints[Math.min(label, tints.length - 1)], label ? 200 : 0]),
      result: palette((label) => [0, 0, 0, label >= 2 ? 255 : 0]),
    };
  }

  /** Replaces a rectangle of labels. */
  set({ left, top, width, height }, labels) {
    for (let y = 0; y < height; y++) {
      this.labels.set(labels.subarray(y * width, (y + 1) * width), (top + y) * this.width + left);
    }
    for (const [key, { x, y, span }] of this.#tiles) {
      if (x < left + width && left < x + span && y < top + height && top < y + span) {
        this.#tiles.delete(key);
      }
    }
  }

  /** The tiles that cover a rectangle of the page, for a picture `shrink` times smaller. */
  *tiles(mode, shrink, [left, top, right, bottom]) {
    const span = TILE * shrink;
    const first = (value) => Math.max(0, Math.floor(value / span)) * span;
    for (let y = first(top); y < Math.min(bottom, this.height); y += span) {
      for (let x = first(left); x < Math.min(right, this.width); x += span) {
        const key = `${mode} ${shrink} ${x} ${y}`;
        const tile = this.#tiles.get(key) ?? { x, y, span, canvas: this.#draw(mode, shrink, x, y) };
        this.#tiles.delete(key);
        this.#tiles.set(key, tile);
        if (this.#tiles.size > MOST_TILES) this.#tiles.delete(this.#tiles.keys().next().value);
        yield tile;
      }
    }
  }

  /** Each pixel is the mean of those under it, so thin lines stay visible from afar. */
  #draw(mode, shrink, left, top) {
    const { labels, width, height } = this;
    const palette = this.palettes[mode];
    const columns = Math.min(TILE, Math.ceil((width - left) / shrink));
    const rows = Math.min(TILE, Math.ceil((height - top) / shrink));
    const picture = new ImageData(columns, rows);
    const out = picture.data;
    const step = Math.max(1, shrink / MOST_SAMPLES);
    const samples = (shrink / step) ** 2;
    const right = Math.min(width, left + TILE * shrink);
    const bits = Math.log2(shrink);
    const sums = new Uint32Array(columns * 4);
    for (let row = 0; row < rows; row++) {
      sums.fill(0);
      for (let y = top + row * shrink; y < Math.min(height, top + (row + 1) * shrink); y += step) {
        for (let x = left, start = y * width; x < right; x += step) {
          const from = labels[start + x] * 4;
          if (!from) continue;
          const to = ((x - left) >> bits) * 4;
          const alpha = palette[from + 3];
          sums[to] += palette[from] * alpha;
          sums[to + 1] += palette[from + 1] * alpha;
          sums[to + 2] += palette[from + 2] * alpha;
          sums[to + 3] += alpha;
        }
      }
      for (let at = 0, to = row * columns * 4; at < sums.length; at += 4, to += 4) {
        const alpha = sums[at + 3];
        if (!alpha) continue;
        out[to] = sums[at] / alpha;
        out[to + 1] = sums[at + 1] / alpha;
        out[to + 2] = sums[at + 2] / alpha;
        out[to + 3] = alpha / samples;
      }
    }
    const canvas = new OffscreenCanvas(columns, rows);
    canvas.getContext("2d").putImageData(picture, 0, 0);
    return canvas;
  }
}
