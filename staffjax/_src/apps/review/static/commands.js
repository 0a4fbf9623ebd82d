// Binds a table of commands to the keyboard, to the buttons that name them, and to the help.
//
// A command is {keys, does, run, enabled?, pressed?, repeats?}. Of those that share a key, the
// first that is enabled runs.

import { $, element } from "./dom.js";

const SHOWN = { ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓", Escape: "Esc", Delete: "Del" };
const shown = (key) => key.replace(/[A-Z]\w+$/, (name) => SHOWN[name] ?? name);

export function bindCommands(groups, gestures, changed) {
  const commands = Object.assign({}, ...Object.values(groups));
  const isEnabled = (command) => !command.enabled || Boolean(command.enabled());
  const run = async (command, key) => {
    const running = command.run(key);
    changed();
    await running;
  };

  addEventListener("keydown", (event) => {
    if (event.target.matches?.("input, select") || document.querySelector("dialog[open]")) return;
    if (event.key === "Enter" && event.target.matches?.("button")) return;
    const key = keyName(event);
    const command = Object.values(commands).find((each) => each.keys.includes(key) && isEnabled(each));
    if (!command) return;
    event.preventDefault();
    if (!event.repeat || command.repeats) run(command, key);
  });

  const buttons = [...document.querySelectorAll("[data-do]")];
  for (const button of buttons) {
    const command = commands[button.dataset.do];
    button.append(element("kbd", {}, shown(command.keys[0])));
    button.title = `${command.does} (${shown(command.keys[0])})`;
    // A click leaves the focus alone, so that Enter and Space keep their meaning.
    button.addEventListener("mousedown", (event) => event.preventDefault());
    button.addEventListener("click", () => run(command));
  }

  for (const [title, group] of Object.entries(groups)) {
    const listed = Object.values(group).filter(({ does }) => does);
    const rows = [...listed.map(({ does, keys, key }) => [does, key ?? shown(keys[0])]), ...(gestures[title] ?? [])];
    const lines = rows.map(([does, key]) => element("p", {}, does, element("kbd", {}, key)));
    $("keys").append(element("section", {}, element("h3", {}, title), ...lines));
  }

  return function updateButtons() {
    for (const button of buttons) {
      const command = commands[button.dataset.do];
      button.disabled = !isEnabled(command);
      if (command.pressed) button.ariaPressed = Boolean(command.pressed());
    }
  };
}

function keyName(event) {
  const { key } = event;
  // AltGr and Option type the brackets on many keyboards.
  const isSign = key.length === 1 && !/[a-z]/i.test(key);
  const control = (event.ctrlKey && !event.altKey) || event.metaKey;
  const held = [control && "Ctrl+", event.altKey && !isSign && "Alt+", event.shiftKey && !isSign && "Shift+"];
  return held.filter(Boolean).join("") + (key.length === 1 ? key.toUpperCase() : key);
}
