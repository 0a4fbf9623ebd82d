// One page as the browser holds it, and the few that are kept loaded.

import { get, request, unpack } from "./api.js";
import { Layer } from "./layer.js";

const MOST_PAGES = 4;
const SMALLEST_PICTURE = 1200;

export class Page {
  /** From the manifest: name, size, doubtful places, and the error of a page that failed. */
  about = null;
  /** The original at its own size, at half of it, and so on. */
  pictures = null;
  /** What the corrections lead to: staves, version, what can be undone. */
  state = null;
  layer = null;
  /** {start, byBox}: the second-best answers, as rectangles of labels. */
  choices = null;
  error = null;
  skipped = false;

  /** Nothing large is loaded unless `wanted`, which may be a promise, comes out true. */
  constructor(key, wanted, changed) {
    this.key = key;
    this.loaded = this.#load(wanted, () => changed(this));
  }

  async #load(wanted, changed) {
    try {
      this.about = await get("page", { page: this.key });
      changed();
      this.skipped = !(await wanted);
      if (this.about.failed || this.skipped) return;
      await Promise.all([this.#loadPictures().then(changed), this.refresh()]);
    } catch (error) {
      this.error = error;
    }
    changed();
  }

  async #loadPictures() {
    const reply = await request("picture", { page: this.key });
    const pictures = [await createImageBitmap(await reply.blob())];
    for (let last = pictures[0]; Math.max(last.width, last.height) > SMALLEST_PICTURE; ) {
      const size = { resizeWidth: Math.ceil(last.width / 2), resizeHeight: Math.ceil(last.height / 2) };
      pictures.push((last = await createImageBitmap(last, { ...size, resizeQuality: "low" })));
    }
    this.pictures = pictures;
  }

  /** Fetches all labels again, unless an edit has brought newer ones meanwhile. */
  async refresh() {
    const before = this.state;
    const state = await get("labels", { page: this.key });
    if (this.state === before) await this.take(state);
  }

  /** Takes the server's answer to an edit. It holds the rectangle of labels that changed. */
  async take(state) {
    const layer = await updated(this.layer, state);
    Object.assign(this, { layer, state });
  }

  /** Another result for this page. `query` has another `method`, or `uncorrected`, or both. */
  async trial(query) {
    const state = await get("labels", { page: this.key, ...query });
    return { state, layer: await updated(null, state) };
  }

  /** Fetches the places' second-best answers, once for each unmended result. */
  async loadChoices() {
    const { start, places } = this.state;
    if (!places.length || this.choices?.start === start) return;
    const choices = (this.choices = { start });
    try {
      const { answers } = await get("choices", { page: this.key });
      const pairs = answers.map(async (answer) => [`${answer.box}`, { ...answer, labels: await unpack(answer.labels) }]);
      choices.byBox = new Map(await Promise.all(pairs));
    } catch {
      this.choices = null; // The next poll asks again, and tells why if that fails too.
    }
  }
}

async function updated(layer, { width, height, tints, change }) {
  const labels = change && (await unpack(change.labels));
  if (layer?.width !== width || layer.height !== height) layer = new Layer(width, height, tints);
  if (change) layer.set(change, labels);
  return layer;
}

export class Pages {
  #pages = new Map();

  constructor(changed) {
    this.changed = changed;
  }

  peek(key) {
    return this.#pages.get(key);
  }

  /** Starts to load a page if need be. The one that was asked for longest ago makes room. */
  open(key, wanted = true) {
    const known = this.#pages.get(key);
    const page = known && !known.error && !known.skipped ? known : new Page(key, wanted, this.changed);
    this.#pages.delete(key);
    this.#pages.set(key, page);
    if (this.#pages.size > MOST_PAGES) this.#pages.delete(this.#pages.keys().next().value);
    return page;
  }

  forget(key) {
    this.#pages.delete(key);
  }
}
