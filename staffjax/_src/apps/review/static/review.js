// The state of a review: the present page, its doubtful places, a comparison, and the server's news.

import { get, restartsWith } from "./api.js";
import { differences } from "./differences.js";
import { $, toast } from "./dom.js";
import { Learning } from "./learning.js";
import { List } from "./list.js";
import { drawBrackets, drawPlace } from "./marks.js";
import { Outbox } from "./outbox.js";
import { Pages } from "./page.js";
import { PlaceCards } from "./places.js";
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
  /** {method, dials, trial, busy, error, differences} while another method is shown beside the present one.
   *  If it is `uncorrected`, `own` is the present method's result without the corrections. */
  comparison = null;
  #sized = null;
  #polls = 0;
  #openedAt = -Infinity;

  /** `changed()` is called whenever there is something new to show. */
  constructor(changed) {
    this.changed = changed;
    this.pages = new Pages((page) => this.#arrived(page));
    this.viewer = new Viewer($("canvas"), () => this.#scene(), (...where) => this.#decorate(...where));
    this.tools = new Tools(this.viewer, { state: () => this.state, act: (action) => this.act(action), waiting: () => this.waiting, changed });
    this.cards = new PlaceCards({ go: (index) => this.showPlace(index), decide: (index, take) => this.decide(take, index) });
    this.list = new List({ choose: (key) => this.open(key), changed: (listed) => this.#requery(listed) });
    this.learning = new Learning({ compare: (...what) => this.#openBeside(...what), poll: () => this.poll() });
    this.outbox = new Outbox({
      version: (key) => this.pages.peek(key)?.state?.version ?? "",
      saved: (...answer) => this.#saved(...answer),
      changed,
    });
    addEventListener("hashchange", () => this.#openNamed());
  }

  /** Of the present page, once all of it has come. */
  get state() {
    return this.page?.pictures && this.page.state;
  }

  get places() {
    return this.page?.state?.places ?? [];
  }

  /** The page's actions that the server has yet to answer, less those that are undone. */
  get waiting() {
    const items = this.outbox.of(this.page?.key);
    const last = (id) => items.findLast(({ action }) => action.of === id)?.action.kind;
    return items.filter(({ id }) => last(id) !== "undo").map(({ action }) => action);
  }

  /** The indices of the places that are neither mended nor passed. */
  get openPlaces() {
    const decided = this.waiting.map(({ kind, box }) => kind === "decide" && `${box}`);
    return this.checked ? [] : [...this.places.keys()].filter((at) => !this.places[at].settled && !decided.includes(`${this.places[at].box}`));
  }

  /** As it will be once the waiting edits are saved. */
  get checked() {
    const mark = this.waiting.findLast(({ kind }) => kind.endsWith("check"));
    return mark ? mark.kind === "check" : Boolean(this.page?.state?.checked);
  }

  /** {undo, redo}: the edit that each would act on. */
  get history() {
    return this.state ? this.outbox.history(this.page.key, this.state) : {};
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
      restartsWith(status.command);
      this.list.count(status.counts);
      this.learning.update(status.learning, status.counts);
      if (!before) this.outbox.open(status.id);
      if (!this.page) await this.#openFirst();
      else if (page === this.page) await this.#keepUp(page, known, status.page);
      this.#loadChoices();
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
    if (this.comparison) this.compare(this.comparison.method, this.comparison.uncorrected);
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

  /** Goes through the page's open places, and beyond either end to those of the next page. */
  async nextPlace(step) {
    const onwards = () => (step > 0 ? this.openPlaces.find((at) => at > this.place) : this.openPlaces.findLast((at) => at < this.place));
    if (onwards() === undefined) {
      if (!(await this.turn(step > 0 ? "next" : "previous"))) return;
      const { page } = this;
      await page.loaded;
      if (page !== this.page || !this.state) return;
      if (!this.openPlaces.length) return toast("Nothing stands out on this page.");
      if (step < 0) this.place = this.places.length;
    }
    this.showPlace(onwards());
  }

  /** With -1, the whole page. */
  showPlace(index) {
    this.place = index;
    $("places").classList.remove("sheet");
    if (index >= 0) this.viewer.focus(this.places[index].box, PLACE_SURROUND * this.state.spacing);
    else this.viewer.fit();
    toast("");
    this.changed();
  }

  /** Takes a place's other answer or leaves it as it is, and goes on to the next of the page. */
  decide(take, index = this.place) {
    const { box } = this.places[index];
    const known = this.page.choices?.byBox;
    if (take && !known?.has(`${box}`)) return toast(known ? "This place has no other answer. Mend it with a tool." : "The other answers are still on their way.");
    this.act({ kind: "decide", box, take });
    const sheet = $("places").classList.contains("sheet") && this.openPlaces.length > 0;
    this.showPlace(this.openPlaces.find((at) => at > index) ?? this.openPlaces[0] ?? -1);
    $("places").classList.toggle("sheet", sheet);
  }

  act(action) {
    toast("");
    this.outbox.add(this.page.key, this.state.input, action);
  }

  /** `kind` is "undo" or "redo". Its edit is fixed now, since it may be sent much later. */
  retrace(kind) {
    const of = this.history[kind];
    const what = this.state[kind]?.id === of ? this.state[kind].what : "the last edit";
    this.act({ kind, of });
    toast(`${kind === "undo" ? "Undone" : "Redone"}: ${what}`);
  }

  /** Names the unmended result that was seen, which a waiting adoption is about to change. */
  check() {
    this.act({ kind: "check", start: this.waiting.findLast(({ kind, box }) => kind === "adopt" && !box)?.start ?? this.state.start });
  }

  /** Takes the compared result for the page, or only within `box`. */
  adopt(box = null) {
    const { method, dials, trial } = this.comparison;
    this.act({ kind: "adopt", method, dials, box, start: box ? undefined : trial.state.start });
  }

  /** Shows another method beside the present one; with no method, ends that. */
  async compare(method, uncorrected = false, dials = this.comparison?.dials ?? this.page?.state?.dials) {
    const { page } = this;
    // After an edit, the last trial stays up until the new one has come.
    const last = this.comparison?.method === method && this.comparison.page === page ? this.comparison : {};
    const comparison = (this.comparison = method ? { ...last, method, uncorrected, dials, page, busy: true, error: "" } : null);
    this.changed();
    if (!comparison) return;
    // Of the values that a slider passes, the server is asked only for the latest.
    await Promise.all([page.loaded, last.asking?.catch(() => null)]);
    if (comparison !== this.comparison || !page.state) return;
    comparison.dials ??= page.state.dials;
    const query = { method, ...comparison.dials, ...(uncorrected && { uncorrected }) };
    try {
      comparison.asking = Promise.all([uncorrected ? page.trial({ uncorrected }) : null, page.trial(query)]);
      [comparison.own, comparison.trial] = await comparison.asking;
      comparison.differences = differences(comparison.own ?? page, comparison.trial);
    } catch (error) {
      comparison.error = error.message;
    }
    comparison.busy = false;
    this.changed();
  }

  async #openFirst() {
    if (await this.#openNamed()) return;
    const firstOf = async (filter) => (await get("neighbours", { filter, page: "" }).catch(() => null))?.next;
    const key = (await firstOf("unchecked")) ?? (await firstOf("all"));
    if (key && !this.page) this.open(key);
  }

  /** Opens the page that the address names, and returns whether there is one. */
  async #openNamed() {
    const about = location.hash && (await get("page", { page: location.hash.slice(1) }).catch((error) => toast(error.message)));
    if (about) this.open(about.key);
    else if (this.page) history.replaceState(null, "", `#${this.page.key}`);
    return Boolean(about);
  }

  async #loadChoices() {
    if (this.state) await this.page.loadChoices().then(this.changed);
  }

  #openBeside(key, method) {
    this.comparison = null;
    this.open(key);
    this.compare(method, true);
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
    this.#loadChoices();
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

  /** Returns why the edit changed nothing, if the user is no longer there to be told in passing. */
  async #saved({ page: key, action, late }, state) {
    const page = this.pages.peek(key);
    if (page?.state) await page.take(state);
    if (page === this.page && this.comparison) this.compare(action.kind === "adopt" && !action.box ? null : this.comparison.method);
    this.poll();
    if (late || page !== this.page) return state.said;
    if (state.said) toast(state.said);
  }

  #scene() {
    return { pictures: this.page?.pictures, layers: [(this.comparison?.own ?? this.page)?.layer, this.comparison?.trial?.layer], mode: this.mode };
  }

  #decorate(context, pane) {
    if (!this.state) return;
    const state = pane ? this.comparison?.trial?.state : (this.comparison?.own?.state ?? this.state);
    const pixel = 1 / this.viewer.view.scale;
    if (this.showMarks && state) {
      if (this.mode === "overlay") state.staves.forEach((staff) => drawBrackets(context, staff, state.spacing, pixel));
      for (const at of this.openPlaces) drawPlace(context, this.places[at].box, pixel, at === this.place);
    }
    if (!pane) this.tools.draw(context);
  }
}
