// Edits on their way to the server, in order for each page.
//
// Each stays in localStorage until the server has it on disk. So it outlives a stopped server, a
// full disk and a closed tab. Its id makes a second delivery harmless. One that is refused stays
// too, with the reason, until the user dismisses it.

import { post } from "./api.js";

const RETRY_MS = 2000;

export class Outbox {
  /** Each is {id, order, page, input, action}, and `late` once a delivery has failed. */
  items = [];
  /** The same, with the `refusal`. */
  refused = [];
  /** Why edits are waiting, if they are. */
  trouble = "";
  #sending = null;
  #blocked = new Set();

  /** `hooks` has version(page), saved(item, state) and changed(). */
  constructor(hooks) {
    this.hooks = hooks;
    setInterval(() => this.#retry(), RETRY_MS);
  }

  /** Takes over the edits that other visits to this folder have left unsaved, or will. */
  open(folder) {
    this.prefix = `staffjax ${folder} `;
    const keys = storage((store) => Object.keys(store)) ?? [];
    for (const key of keys) this.#takeOver(key, storage((store) => store.getItem(key)), true);
    addEventListener("storage", ({ key, newValue }) => {
      this.#takeOver(key, newValue, false);
      this.hooks.changed();
    });
    this.#send();
  }

  add(page, input, action) {
    const id = crypto.randomUUID().replaceAll("-", "");
    const order = Math.max(Date.now(), (this.items.at(-1)?.order ?? 0) + 1);
    const item = { id, order, page, input, action, late: this.#blocked.has(page) };
    this.items.push(item);
    this.#store(item);
    this.hooks.changed();
    this.#send();
  }

  of(page) {
    return this.items.filter((item) => item.page === page);
  }

  /** The ids that can be undone and redone, once the page's waiting edits have followed `state`. */
  history(page, state) {
    let [done, undone] = [[...state.done], [...state.undone]];
    const without = (ids, id) => ids.filter((other) => other !== id);
    for (const { id, action: { kind, of } } of this.of(page)) {
      if (kind === "undo") [done, undone] = [without(done, of), [...without(undone, of), of]];
      else if (kind === "redo") [done, undone] = [[...without(done, of), of], without(undone, of)];
      else [done, undone] = [[...without(done, id), id], []];
    }
    return { undo: done.at(-1), redo: undone.at(-1) };
  }

  dismiss() {
    for (const { id } of this.refused.splice(0)) storage((store) => store.removeItem(this.prefix + id));
    this.hooks.changed();
  }

  /** What another tab is sending just now is left to it. */
  #takeOver(key, text, atStart) {
    if (!key?.startsWith(this.prefix)) return;
    const [id, item] = [key.slice(this.prefix.length), JSON.parse(text)];
    if (item && !(atStart || item.late || item.refusal)) return;
    this.#drop(id);
    if (item) (item.refusal ? this.refused : this.items).push({ ...item, late: true });
    this.items.sort((a, b) => a.order - b.order);
  }

  #drop(id) {
    this.items = this.items.filter((item) => item.id !== id);
    this.refused = this.refused.filter((item) => item.id !== id);
    if (!this.items.length) this.trouble = "";
  }

  #retry() {
    this.#blocked.clear();
    this.#send();
  }

  async #send() {
    if (this.#sending) return;
    while ((this.#sending = this.items.find((item) => !this.#blocked.has(item.page)))) {
      await this.#deliver(this.#sending);
      this.hooks.changed();
    }
  }

  async #deliver(item) {
    const { id, page, input, action } = item;
    try {
      const state = await post("edit", { page }, { id, input, action, version: this.hooks.version(page) });
      item.refusal = await this.hooks.saved(item, state);
    } catch (error) {
      if (error.passing) {
        this.#blocked.add(page);
        this.trouble = error.message;
        return this.of(page).forEach((waiting) => this.#store(Object.assign(waiting, { late: true })));
      }
      item.refusal = error.message;
    }
    this.#drop(id);
    if (!item.refusal) return storage((store) => store.removeItem(this.prefix + id));
    this.refused.push(item);
    this.#store(item);
  }

  #store(item) {
    storage((store) => store.setItem(this.prefix + item.id, JSON.stringify(item)));
  }
}

/** A browser may refuse its storage. The edits then wait in this tab alone. */
function storage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}
