"""Works the review page as a person would: by key and mouse, at points of the page."""

import json


class Reviewer:
  def __init__(self, tab, address):
    self.tab = tab
    tab.resize(1366, 700)
    tab.open(address)
    tab.value("import('./static/main.js').then(({review}) => void (window.review = review))")
    tab.wait_for("review.status")

  def settle(self):
    """Waits until the page is shown, every edit is saved and the view is still."""
    self.tab.wait_for(
      "(review.state || !document.getElementById('blank').hidden) && !review.outbox.items.length"
      " && review.viewer.settled && (!review.page || review.position?.of == review.page)"
    )

  def press(self, *keys):
    for key in keys:
      self.tab.press(key)
      self.settle()

  def go_to(self, name):
    self.tab.press("/")
    self.tab.call("Input.insertText", text=name)
    self.tab.press("Enter")
    self.shows("#name", name)
    self.tab.press("/", "Backspace", "Escape")
    self.settle()

  def on_screen(self, x, y):
    return self.tab.value(f"""(() => {{
      const [{{canvas, view}}, panes] = [review.viewer, review.comparison ? 2 : 1];
      const box = canvas.getBoundingClientRect();
      return [
        box.x + box.width / panes / 2 + ({x} - view.x) * view.scale,
        box.y + box.height / 2 + ({y} - view.y) * view.scale,
      ];
    }})()""")

  def drag(self, *points, wait=True):
    self.tab.drag([self.on_screen(*point) for point in points])
    if wait:
      self.settle()

  def text(self, selector):
    return self.tab.value(f"document.querySelector({json.dumps(selector)}).innerText")

  def shows(self, selector, text, seconds=60):
    found = f"document.querySelector({json.dumps(selector)})"
    visible = f"{found}?.checkVisibility() && {found}.innerText.includes({json.dumps(text)})"
    self.tab.wait_for(visible, seconds)

  def listed(self):
    return self.tab.value("[...document.querySelectorAll('.row .name')].map((e) => e.textContent)")
