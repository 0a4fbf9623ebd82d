// The dialog that fine-tunes on the checked pages, and shows what that gained.

import { post } from "./api.js";
import { $, counted, element, number } from "./dom.js";

const BUTTONS = { start: ["idle", "stopped", "failed", "finished"], stop: ["training", "redoing"], discard: ["ready"], accept: ["ready"] };
const KEYS = { f: "start", s: "stop", d: "discard", a: "accept" };
const percent = (value) => (value === null ? "–" : `${value.toFixed(value < 10 ? 2 : 1)}%`);

export class Learning {
  #shown = "";
  #refusal = "";

  /** `compare(key, method)` shows a page beside the new model's result, and `poll()` asks anew. */
  constructor({ compare, poll }) {
    Object.assign(this, { compare, poll });
    $("learn-close").addEventListener("click", () => $("learn").close());
    addEventListener("keydown", (event) => {
      const button = $(`learn-${KEYS[event.key.toLowerCase()]}`);
      if (!$("learn").open || !button || button.hidden || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      if (!event.repeat) button.click();
    });
    for (const kind of Object.keys(BUTTONS)) {
      $(`learn-${kind}`).addEventListener("click", async () => {
        if (kind === "start" && !$("learn-steps").reportValidity()) return;
        const steps = kind === "start" ? { steps: $("learn-steps").valueAsNumber } : {};
        this.#refusal = await post("learn", {}, { kind, ...steps }).then(() => "", (error) => error.message);
        poll();
      });
    }
  }

  open() {
    $("learn").showModal();
    if (!$("learn-start").hidden && !$("learn-start").disabled) $("learn-start").focus();
  }

  /** Redoes the unchecked pages with these values of the sliders. */
  async turnDials(dials) {
    this.#refusal = await post("learn", {}, { kind: "dials", dials }).then(() => "", (error) => error.message);
    await this.poll();
    $("learn").showModal();
  }

  update(job, counts) {
    const shown = JSON.stringify([job, counts, this.#refusal]);
    if (shown === this.#shown) return;
    this.#shown = shown;
    const { phase, done, total } = job;
    const running = BUTTONS.stop.includes(phase);
    for (const [kind, phases] of Object.entries(BUTTONS)) $(`learn-${kind}`).hidden = !phases.includes(phase);
    $("learn-length").hidden = $("learn-start").hidden;
    $("learn-start").disabled = !counts.checked;
    $("learn-redo").textContent = `Accept, and redo ${counted(counts.unchecked, "page")}`;
    $("learn-progress").hidden = !running;
    if (done && done < total) Object.assign($("learn-progress"), { max: total, value: done });
    else $("learn-progress").removeAttribute("value");
    const share = total ? ` ${Math.floor((100 * done) / total)}%` : "";
    $("learn-label").textContent = { training: `Learning${share}`, redoing: `Redoing${share}`, ready: "Model ready" }[phase] ?? "Learn";
    $("learn-title").textContent = phase === "redoing" ? "Redo the unchecked pages" : "Learn from the checked pages";
    const [text, note] = words(job, counts);
    $("learn-text").textContent = text;
    $("learn-note").textContent = this.#refusal || note;
    $("learn-scores").hidden = phase !== "ready";
    $("learn-scores").tBodies[0].replaceChildren(...(job.scores ?? []).map((row) => this.#row(row, job.model)));
  }

  #row(row, model) {
    const look = element("button", {}, "Look");
    look.addEventListener("click", () => {
      $("learn").close();
      this.compare(row.key, model);
    });
    const figures = [row.wrong_before, row.wrong_after, row.mended_before, row.mended_after].map(percent);
    return element("tr", {}, ...[row.name, ...figures, look].map((cell) => element("td", {}, cell)));
  }
}

function words({ phase, done, total, model, message, trained_on, scores, folder }, { checked }) {
  const offer = !checked
    ? "Mend a few pages and mark them as checked. A model then learns this book from them."
    : checked === 1
      ? "Fine-tunes on the one checked page. Check another, and the gain can be measured too."
      : `Fine-tunes on the ${number(checked)} checked pages, but holds a quarter back to compare before and after. No page changes until you accept.`;
  switch (phase) {
    case "training": {
      const step = !done ? "Preparing the pages…" : done < total ? `Training: step ${number(done)} of ${number(total)}.` : "Comparing before and after…";
      return [step, "You can close this and go on reviewing."];
    }
    case "ready": {
      const measured = scores.some((row) => row.wrong_after !== null);
      return [
        `${model} has learned from ${counted(trained_on, "page")}. ${message ?? ""}`,
        measured
          ? "Wrong ink is over a pixel off from the page as you checked it. That favours “before”: wherever you mended nothing, its labels count as right."
          : "No checked page was left to measure on. Look at these before you accept.",
      ];
    }
    case "redoing":
      return [`Redoing the unchecked pages with ${model}: ${number(done)} of ${number(total)}.`, "Your corrections stay on them."];
    case "finished":
      return [message, `For more pages of this book: staffjax remove … --method=${folder}`];
    case "stopped":
    case "failed":
      return [message, offer];
    default:
      return [offer, ""];
  }
}
