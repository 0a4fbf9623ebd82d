// Edits on their way to the server, in order for each page.
//
// Each stays in localStorage until the server has it on disk. So it outlives a stopped server, a
// full disk and a closed tab. Its id makes a second delivery harmless.

import { post } from "./api.js";

const RETRY_MS = 2000;

export class Outbox {
  items = [];
  /** Why edits are waiting, if they are. */
  trouble = "";
  #sending = null;
  #blocked = new Set();

  /** `hooks` has prepare(item), saved(item, state), refused(item, error) and changed(). */
  constructor(hooks) {
    this.hooks = hooks;
    setInterval(() => this.#retry(), RETRY_MS);
  }

  /** Takes over the edits that an earlier visit to this folder left unsaved. */
  open(folder) {
    this.prefix = `staffjax ${folder} `;
    const left = storage((store) =>
      Object.keys(store)
        .filter((key) => key.startsWith(this.prefix))
        .map((key) => JSON.parse(store.getItem(key))),
    );
    this.items.push(...(left ?? []).sort((a, b) => a.order - b.order));
    this.#send();
  }

  add(page, input, action) {
    const id = crypto.randomUUID().replaceAll("-", "");
    const order = Math.max(Date.now(), (this.items.at(-1)?.order ?? 0) + 1);
    const item = { id, order, page, input, action };
    this.items.push(item);
    this.#store(item);
    this.hooks.changed();
    this.#send();
  }

  of(page) {
    return this.items.filter((item) => item.page === page);
  }

  #retry() {
    this.#blocked.clear();
    this.#send();
  }

  async #send() {
    if (this.#sending) return;
    while ((this.#sending = this.items.find((item) => !this.#blocked.has(item.page)))) {
      await this.#deliver(this.#sending);
      if (!this.items.length) this.trouble = "";
      this.hooks.changed();
    }
  }

  async #deliver(item) {
    try {
      const content = this.hooks.prepare(item);
      if (content) {
        this.#store(item);
        await this.hooks.saved(item, await post("edit", { page: item.page }, content));
      }
    } catch (error) {
      if (error.passing) {
        this.#blocked.add(item.page);
        this.trouble = error.message;
        return;
      }
      this.hooks.refused(item, error);
    }
    this.items.splice(this.items.indexOf(item), 1);
    storage((store) => store.removeItem(this.prefix + item.id));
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
