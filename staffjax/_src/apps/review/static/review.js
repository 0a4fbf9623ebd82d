// The state of a review: the present page, its doubtful places, a comparison, and the server's news.

import { get } from "./api.js";
import { $, toast } from "./dom.js";
import { Learning } from "./learning.js";
import { List } from "./list.js";
import { drawBrackets, drawPlace } from "./marks.js";
import { Outbox } from "./outbox.js";
import { Pages } from "./page.js";
import { Tools } from "./tools.js";
import { Viewer } from "./viewer.js";

const POLL_MS = 1500;
const LEAFING_MS = 200;
const PLACE_SURROUND = 5; // In staff spacings.

export class Review {
  status = null;
  /** Why the server's status could not be had. */
  offline = "";
  page = null;
  /** Where the page stands in the list: {index, total, previous, next}. */
  position = null;
  mode = "overlay";
  place = -1;
  showMarks = true;
  /** {method, trial, error, difference} while another method is shown beside the present one. */
  comparison = null;
  #sized = null;
  #polls = 0;
  #openedAt = -Infinity;

  /** `changed()` is called whenever there is something new to show. */
  constructor(changed) {
    this.changed = changed;
    this.pages = new Pages((page) => this.#arrived(page));
    this.viewer = new Viewer($("canvas"), () => this.#scene(), (...where) => this.#decorate(...where));
    this.tools = new Tools(this.viewer, { state: () => this.state, act: (action) => this.act(action), changed });
    this.list = new List({ choose: (key) => this.open(key), changed: (listed) => this.#requery(listed) });
    this.learning = new Learning({ compare: (...what) => this.#openBeside(...what), poll: () => this.poll() });
    this.outbox = new Outbox({
      prepare: (item) => this.#prepare(item),
      saved: (...answer) => this.#saved(...answer),
      refused: (_, error) => toast(`Not saved. ${error.message}`),
      changed,
    });
  }

  /** Of the present page, once all of it has come. */
  get state() {
    return this.page?.pictures && this.page.state;
  }

  get places() {
    return this.page?.state?.places ?? [];
  }

  /** As it will be once the waiting edits are saved. */
  get checked() {
    const marks = this.outbox.of(this.page?.key).filter(({ action }) => action.kind.endsWith("check"));
    return marks.length ? marks.at(-1).action.kind === "check" : Boolean(this.page?.state?.checked);
  }

  async start() {
    for (;;) {
      if (!document.hidden || !this.status) await this.poll();
      await new Promise((wake) => setTimeout(wake, POLL_MS));
    }
  }

  async poll() {
    const [{ page }, before, turn] = [this, this.status, ++this.#polls];
    const known = page?.state;
    const status = await get("status", { page: page?.key ?? "" }).catch((error) => error);
    if (turn !== this.#polls) return;
    this.offline = status instanceof Error ? status.message : "";
    if (!this.offline) {
      this.status = status;
      this.list.count(status.counts);
      this.learning.update(status.learning, status.counts);
      if (!before) this.outbox.open(status.id);
      if (!this.page) await this.#openFirst();
      else if (page === this.page) await this.#keepUp(page, known, status.page);
      if (before?.listing !== status.listing) this.list.refresh().then(() => this.#locate(false));
    }
    this.changed();
  }

  open(key) {
    if (key === this.page?.key && !this.page.error) return;
    // While an arrow key is held, the server is not set to work on every page that goes by.
    const leafing = performance.now() - this.#openedAt < LEAFING_MS;
    const stays = () => new Promise((tell) => setTimeout(() => tell(this.page.key === key), LEAFING_MS));
    this.#openedAt = performance.now();
    this.page = this.pages.open(key, leafing ? stays() : true);
    this.place = -1;
    this.#sized = null;
    this.tools.reset();
    this.list.select(key);
    history.replaceState(null, "", `#${key}`);
    toast("");
    this.#arrived(this.page);
    if (this.page.state) this.poll(); // It was loaded ahead, and may have changed since.
    if (this.comparison) this.compare(this.comparison.method);
    this.#locate();
  }

  /** `way` is "next" or "previous". Returns whether there is such a page. */
  async turn(way) {
    const from = this.page;
    const position = this.position?.of === from ? this.position : await this.list.neighbours(from.key).catch(() => null);
    if (!position || from !== this.page) return false;
    if (position[way]) this.open(position[way]);
    else toast(`This is the ${way === "next" ? "last" : "first"} page of the list.`);
    return Boolean(position[way]);
  }

  /** Goes through the page's doubtful places, and after the last to the next page's first. */
  async nextPlace(step) {
    if (step > 0 && this.place + 1 >= this.places.length) {
      if (!(await this.turn("next"))) return;
      const { page } = this;
      await page.loaded;
      if (page !== this.page || !this.state) return;
      if (!this.places.length) return toast("Nothing stands out on this page.");
    }
    this.place = Math.max(this.place + step, -1);
    const place = this.places[this.place];
    if (place) this.viewer.focus(place.box, PLACE_SURROUND * this.state.spacing);
    else this.viewer.fit();
    toast(place ? `${this.place + 1} of ${this.places.length}: ${place.reason}` : "");
    this.changed();
  }

  act(action) {
    toast("");
    this.outbox.add(this.page.key, this.state.input, action);
  }

  /** Shows another method beside the present one; with no method, ends that. */
  async compare(method) {
    const { page } = this;
    // After an edit, the last trial stays up until the new one has come.
    const last = this.comparison?.method === method && this.comparison.page === page ? this.comparison : {};
    const comparison = (this.comparison = method ? { ...last, method, page } : null);
    this.changed();
    if (!comparison) return;
    await page.loaded;
    if (comparison !== this.comparison || !page.state) return;
    try {
      comparison.trial = await page.trial(method);
      comparison.difference = differing(page.layer.labels, comparison.trial.layer.labels);
    } catch (error) {
      comparison.error = error.message;
    }
    this.changed();
  }

  async #openFirst() {
    const wanted = location.hash.slice(1);
    const exists = wanted && (await get("page", { page: wanted }).catch(() => null));
    const firstOf = async (filter) => (await get("neighbours", { filter, page: "" }).catch(() => null))?.next;
    const key = exists ? wanted : ((await firstOf("unchecked")) ?? (await firstOf("all")));
    if (key && !this.page) this.open(key);
  }

  #openBeside(key, method) {
    this.comparison = null;
    this.open(key);
    this.compare(method);
  }

  /** Follows what a run, another tab or a returning input has changed. */
  async #keepUp(page, known, news) {
    if (!news || !(page.about || page.error) || this.outbox.of(page.key).length) return;
    if (page.error?.passing) {
      const again = this.pages.open(page.key);
      await again.loaded;
      if (this.page === page && !again.error) this.#replace(again);
    } else if (page.about && news.input !== page.about.input) {
      this.pages.forget(page.key);
      this.#replace(this.pages.open(page.key));
    } else if (known && known === page.state && news.version !== known.version) {
      await page.refresh().catch((error) => toast(error.message));
    }
  }

  #replace(page) {
    Object.assign(this, { page, place: -1 });
    this.#arrived(page);
    this.#locate();
  }

  #arrived(page) {
    if (page !== this.page) return;
    if (page.pictures && this.#sized !== page) {
      this.#sized = page;
      this.viewer.show(page.pictures[0].width, page.pictures[0].height);
    }
    this.changed();
  }

  async #requery(listed) {
    this.position = null;
    await listed;
    this.#locate();
  }

  /** Finds the page in the list, and loads the one after it ahead. */
  async #locate(reveal = true) {
    const { page } = this;
    const query = JSON.stringify(this.list.query);
    const position = page && (await this.list.neighbours(page.key).catch(() => null));
    if (!position || page !== this.page || query !== JSON.stringify(this.list.query)) return;
    this.position = { ...position, of: page };
    if (reveal && position.index !== null) this.list.reveal(position.index);
    this.changed();
    await page.loaded;
    if (page !== this.page || !position.next || this.pages.peek(position.next)?.layer) return;
    const next = this.pages.open(position.next);
    if (!page.error) this.pages.open(page.key);
    await next.loaded;
    if (next.layer) this.viewer.prepare(next.layer, this.mode);
  }

  /** The request for a waiting edit. Undo, redo and check refer to what was last shown. */
  #prepare({ id, page, input, action }) {
    const state = this.pages.peek(page)?.state;
    if (action.kind === "undo" || action.kind === "redo") {
      action.of ??= state?.[action.kind]?.id;
      if (!action.of) return null;
      if (state?.[action.kind]) toast(`${action.kind === "undo" ? "Undone" : "Redone"}: ${state[action.kind].what}`);
    }
    if (action.kind === "check" && state) action.start = state.start;
    return { id, input, version: state?.version ?? "", action };
  }

  async #saved({ page: key, action }, state) {
    const page = this.pages.peek(key);
    if (page?.state) await page.take(state);
    if (state.said) toast(state.said);
    if (page === this.page && this.comparison) this.compare(action.kind === "adopt" ? null : this.comparison.method);
    this.poll();
  }

  #scene() {
    return { pictures: this.page?.pictures, layers: [this.page?.layer, this.comparison?.trial?.layer], mode: this.mode };
  }

  #decorate(context, pane) {
    if (!this.state) return;
    const state = pane ? this.comparison?.trial?.state : this.state;
    const pixel = 1 / this.viewer.view.scale;
    if (this.showMarks && state) {
      if (this.mode === "overlay") state.staves.forEach((staff) => drawBrackets(context, staff, state.spacing, pixel));
      if (!this.checked) this.places.forEach(({ box }, at) => drawPlace(context, box, pixel, at === this.place));
    }
    if (!pane) this.tools.draw(context, this.outbox.of(this.page.key).map(({ action }) => action));
  }
}

/** The share of the ink that two results label differently. */
function differing(one, other) {
  let [ink, differ] = [0, 0];
  for (let at = 0; at < one.length; at++) {
    if (one[at] | other[at]) {
      ink++;
      if (Math.min(one[at], 2) !== Math.min(other[at], 2)) differ++;
    }
  }
  return differ / (ink || 1);
}
