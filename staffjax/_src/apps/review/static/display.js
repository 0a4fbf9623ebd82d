// Writes the state of a review into everything around the canvas.

import { $, counted, element, number } from "./dom.js";
import { LABELS } from "./tools.js";

export function display(review) {
  const { status, page, state } = review;
  if (status) {
    $("folder").textContent = status.folder;
    document.title = [page?.about?.name, status.folder, "staffjax review"].filter(Boolean).join(" · ");
  }
  showBlank(review);
  showAlerts(review);
  showTools(review);
  showComparison(review);
  showBar(review);
  const trying = review.comparison && !review.comparison.trial && !review.comparison.error;
  const busy = !page || !$("blank").hidden ? "" : !page.pictures ? "Reading the page…" : !state ? "Labelling the page…" : trying ? `Running ${review.comparison.method}…` : "";
  Object.assign($("busy"), { textContent: busy, hidden: !busy });
  $("canvas").style.cursor = review.tools.cursor;
  review.viewer.split(review.comparison ? 2 : 1);
  review.viewer.draw();
}

function showBlank({ status, page }) {
  let words = null;
  if (page?.about?.failed) {
    words = ["This page failed in the run", `${page.about.error}\n\nIt appears here as soon as staffjax remove has done it.`];
  } else if (page?.error) {
    words = ["This page cannot be shown", `${page.error.message}\n\nIts corrections are kept.`];
  } else if (status && !page && !status.counts.all) {
    words = ["No pages yet", "They appear here as staffjax remove finishes them."];
  }
  $("blank").hidden = !words;
  words?.forEach((text, at) => ($("blank").children[at].textContent = text));
}

function showAlerts({ status, page, offline, outbox, comparison }) {
  const waiting = outbox.trouble && `${counted(outbox.items.length, "change")} not saved yet, and kept in this browser. ${outbox.trouble}`;
  const troubles = [waiting || offline || status?.trouble, comparison?.error];
  const notes = page?.about?.failed ? [] : [page?.about?.error, ...(page?.state?.notes ?? [])];
  const alerts = [...troubles.map((text) => [text, "trouble"]), ...notes.map((text) => [text, ""])].filter(([text]) => text);
  if (alerts.map(([text]) => text).join("") === $("alerts").textContent) return;
  $("alerts").replaceChildren(...alerts.map(([text, className]) => element("p", { className }, text)));
}

function showTools({ tools, state }) {
  const onStaves = tools.tool === "staves";
  $("paints").hidden = onStaves;
  $("staff-tools").hidden = !onStaves;
  $("line-count").textContent = tools.selected ? counted(tools.selected.lines.length, "line") : "– lines";
  for (const button of state ? $("paints").children : []) {
    const label = LABELS[button.dataset.do];
    button.hidden = label >= state.classes.length;
    button.firstElementChild.style.background = `rgb(${state.tints[label]})`;
  }
}

function showComparison({ comparison, status, state }) {
  $("comparison").hidden = !comparison;
  if (!comparison) return;
  $("left-name").textContent = state ? `Now: ${state.method}` : "";
  if (status.methods.join() !== [...$("method").options].map(({ value }) => value).join()) {
    $("method").replaceChildren(...status.methods.map((name) => new Option(name, name)));
  }
  $("method").value = comparison.method;
  $("difference").textContent = comparison.trial ? `${(100 * comparison.difference).toFixed(1)}% of the ink differs` : "";
}

function showBar(review) {
  const { page, position, state, status, outbox, tools } = review;
  $("name").textContent = [page?.about?.name, page?.about?.label].filter(Boolean).join(" · ");
  $("name").title = page?.about?.source ?? "";
  const facts = [position?.of === page && position?.index != null && `${number(position.index + 1)} of ${number(position.total)}`];
  if (state) {
    const staves = state.staves.length === 1 ? "1 staff" : `${state.staves.length} staves`;
    facts.push(staves, review.places.length && counted(review.places.length, "doubtful place"), state.method);
  }
  const hint = tools.selected ? "Drag a line or an end. A digit sets the number of lines." : "Click a staff, or drag along a missed one from end to end.";
  $("detail").textContent = state && tools.tool === "staves" ? hint : facts.filter(Boolean).join(" · ");
  $("saved").textContent = outbox.trouble ? "Not saved" : outbox.items.length ? "Saving…" : state?.undo || state?.redo ? "Saved" : "";
  $("saved").title = status?.unwritten ? `The outputs of ${counted(status.unwritten, "page")} are being written.` : "";
  $("saved").classList.toggle("trouble", Boolean(outbox.trouble));
  $("check-label").textContent = review.checked ? "✓ Checked" : "Mark checked";
}
