"""One entry in the browser's history for each view that was opened.

Streamlit adds an entry for every query parameter that it corrects, and another for the page, so Back would
pass through mixtures of two views. Here only the first change after a click or a key may add one.
"""

SCRIPT = """
if (!window.oneEntryPerView) {
  window.oneEntryPerView = true;
  const push = history.pushState.bind(history), replace = history.replaceState.bind(history);
  let isDue = false;
  for (const event of ["pointerdown", "keydown", "click"]) addEventListener(event, () => isDue = true, true);
  addEventListener("popstate", () => isDue = false, true);
  history.pushState = (...entry) => { (isDue ? push : replace)(...entry); isDue = false; };
  history.replaceState = (...entry) => { replace(...entry); isDue = false; };
}
"""
