// The pointer: turns drags into actions for the server, and into pans.

import { clamp } from "./dom.js";
import { axes, bounds, distance, middle, nearestLine, projected, shifted } from "./geometry.js";
import * as marks from "./marks.js";

export const LABELS = { paper: 0, line: 1, symbol: 2, text: 3 };
const MOST_POINTS = 5000;
const DRAG_FROM = 4; // Screen pixels.
const HANDLE_REACH = 10;
const SPECK_REACH = 6;

export class Tools {
  tool = "move";
  label = LABELS.symbol;
  follow = true;
  /** The brush's radius, in staff spacings. */
  size = 0.35;
  /** Space is held down. */
  panning = false;
  pointer = null;
  #drag = null;
  /** A point of the selected staff. It outlives the staff's own changes, as an index would not. */
  #chosen = null;

  /** `state()` gives the present page's, `act(action)` sends one, and `waiting()` lists those sent. */
  constructor(viewer, { state, act, waiting, changed }) {
    Object.assign(this, { viewer, state, act, waiting, changed });
    const { canvas } = viewer;
    canvas.addEventListener("pointerdown", (event) => this.#down(event));
    canvas.addEventListener("pointermove", (event) => this.#move(event));
    canvas.addEventListener("pointerup", () => this.#up());
    canvas.addEventListener("pointercancel", () => this.cancel());
    canvas.addEventListener("pointerleave", () => this.#hover(null));
    canvas.addEventListener("contextmenu", (event) => event.preventDefault());
  }

  get radius() {
    return clamp(this.size * this.state().spacing, 0.5, 500);
  }

  get selected() {
    const state = this.state();
    if (this.tool !== "staves" || !this.#chosen || !state) return null;
    // A staff that has just been drawn takes keys before the server has fitted it.
    const drawn = this.waiting().filter(({ kind }) => kind === "add_staff");
    const coming = drawn.map(({ start, end }) => ({ lines: [[start, end]], ends: [start, end], spacing: state.spacing }));
    return nearestLine([...state.staves, ...coming], this.#chosen, 2.2 * state.spacing)?.staff ?? null;
  }

  resize(factor) {
    this.size = clamp(this.size * factor, 0.02, 6);
  }

  /** Drops the drag that is under way, or else the selection. Returns whether there was one. */
  cancel() {
    const had = Boolean(this.#drag || this.selected);
    if (!this.#drag) this.#chosen = null;
    this.#drag = null;
    this.changed();
    return had;
  }

  reset() {
    this.#drag = this.#chosen = null;
  }

  selectNext(step) {
    const { staves, spacing } = this.state();
    if (!staves.length) return;
    const at = this.selected ? staves.indexOf(this.selected) + step : Math.min(step, 0);
    const staff = staves.at(at % staves.length);
    this.#choose(staff);
    this.viewer.focus(bounds(staff), 3 * spacing);
  }

  /** `change` is {count} or {more}. The server knows what earlier keys have made of the staff. */
  setLines(change) {
    this.act({ kind: "set_lines", staff: this.selected, ...change });
  }

  deleteStaff() {
    this.act({ kind: "delete_staff", staff: this.selected });
    this.#chosen = null;
  }

  colourOf(label) {
    return label ? `rgb(${this.state().tints[label]})` : "#777";
  }

  draw(context) {
    const pixel = 1 / this.viewer.view.scale;
    if (this.tool === "staves") {
      const { selected } = this;
      for (const staff of this.state().staves) marks.drawLines(context, staff.lines, pixel, staff === selected);
      selected?.ends.forEach((end) => marks.drawHandle(context, end, pixel));
    }
    for (const action of [...this.waiting(), this.#drag?.action].filter(Boolean)) {
      marks.drawAction(context, action, this.colourOf(action.label), pixel);
    }
    if (this.tool === "brush" && this.pointer && !this.panning && !this.#drag?.pan) {
      marks.drawBrush(context, this.viewer.locate(this.pointer), this.radius, this.colourOf(this.label), pixel);
    }
  }

  get cursor() {
    if (this.#drag?.pan) return "grabbing";
    if (this.panning || this.tool === "move" || !this.state()) return "grab";
    if (this.tool === "speck") return "pointer";
    if (this.tool !== "staves" || !this.pointer) return "crosshair";
    const kind = (this.#drag?.action ?? this.#staffAction(this.viewer.locate(this.pointer))).kind;
    return { move_end: "ew-resize", move_line: "ns-resize", add_staff: "crosshair" }[kind];
  }

  #choose(staff) {
    const line = staff.lines[staff.lines.length >> 1];
    this.#chosen = line.length > 2 ? line[line.length >> 1] : middle(staff);
  }

  #staffAction(point) {
    const { staves, spacing } = this.state();
    const pixel = 1 / this.viewer.view.scale;
    const { selected, follow } = this;
    const end = selected?.ends.findIndex((end) => distance(end, point) < HANDLE_REACH * pixel) ?? -1;
    if (end >= 0) return { kind: "move_end", staff: selected, end, to: point };
    const near = nearestLine(staves, point, Math.max(0.6 * spacing, DRAG_FROM * pixel));
    if (near) return { kind: "move_line", ...near, by: 0, follow };
    return { kind: "add_staff", start: point, end: point };
  }

  #down(event) {
    document.activeElement.blur();
    this.viewer.canvas.setPointerCapture(event.pointerId);
    const start = rounded(this.viewer.locate(event));
    const { label, follow } = this;
    this.#drag = { start, from: [event.clientX, event.clientY], pane: this.viewer.paneOf(event), moved: false };
    if (event.button || this.panning || this.tool === "move" || !this.state()) {
      this.#drag.pan = true;
    } else if (this.tool === "speck") {
      this.#drag.pan = true;
      const reach = Math.min(SPECK_REACH / this.viewer.view.scale, 500);
      this.#drag.click = event.shiftKey ? { kind: "join", at: start } : { kind: "speck", at: start, reach };
    } else if (this.tool === "brush") {
      this.#drag.action = { kind: "brush", points: [start], radius: this.radius, label, follow };
    } else if (this.tool === "box") {
      this.#drag.action = { kind: "box", start, end: start, label, follow };
    } else {
      const action = (this.#drag.action = this.#staffAction(start));
      if (action.staff) this.#choose(action.staff);
      else this.#chosen = null;
      if (event.shiftKey && action.kind === "move_line") this.#drag.click = { kind: "drop_line", staff: action.staff, line: action.line };
    }
    this.pointer = event;
    this.changed();
  }

  #move(event) {
    const drag = this.#drag;
    if (drag) drag.moved ||= distance([event.clientX, event.clientY], drag.from) > DRAG_FROM;
    if (drag?.pan) this.viewer.pan(this.pointer.clientX - event.clientX, this.pointer.clientY - event.clientY);
    else if (drag) this.#extend(drag, rounded(this.viewer.locate(event, drag.pane)));
    this.#hover(event);
  }

  #extend(drag, point) {
    const { action, start } = drag;
    if (action.kind === "brush") {
      if (distance(point, action.points.at(-1)) >= Math.max(0.5, action.radius / 6)) action.points.push(point);
      if (action.points.length < MOST_POINTS) return;
      this.act(action);
      drag.action = { ...action, points: [point] };
    } else if (action.kind === "move_line") {
      const most = (action.staff.lines.length + 1) * (action.staff.spacing || this.state().spacing);
      action.by = clamp(projected(point, start, axes(action.staff).across), -most, most);
    } else if (action.kind === "move_end") {
      const [from, { along }] = [action.staff.ends[action.end], axes(action.staff)];
      action.to = shifted(from, along, projected(point, from, along));
    } else {
      action.end = point;
    }
  }

  #up() {
    const { action, click, moved } = this.#drag ?? {};
    this.#drag = null;
    if (click && !moved) this.act(click);
    if (action && (moved || action.kind === "brush")) {
      this.act(action);
      if (action.kind === "add_staff") this.#chosen = middle({ ends: [action.start, action.end] });
      if (action.kind === "move_end") this.#chosen = action.staff.ends[1 - action.end];
    }
    this.changed();
  }

  #hover(event) {
    this.pointer = event;
    this.viewer.canvas.style.cursor = this.cursor;
    if (this.tool === "brush" || this.#drag) this.viewer.draw();
  }
}

const rounded = (point) => point.map((value) => Math.round(value * 100) / 100);
