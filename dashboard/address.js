// The browser's side of address.py: links that keep the page loaded, and one entry in the history for each view.

if (!window.followsAddresses) {
  window.followsAddresses = true;
  const showUrl = () => dispatchEvent(new PopStateEvent("popstate")); // Streamlit then runs the URL's page

  // Streamlit adds an entry for each change of the query, and another for the page, so Back would pass through
  // mixtures of two views. Here only the first change after a click or a key may add one.
  const push = history.pushState.bind(history), replace = history.replaceState.bind(history);
  let isDue = false;
  for (const event of ["pointerdown", "keydown", "click"]) addEventListener(event, () => isDue = true, true);
  addEventListener("popstate", () => isDue = false, true);
  history.pushState = (...entry) => { (isDue ? push : replace)(...entry); isDue = false; };
  history.replaceState = (...entry) => { replace(...entry); isDue = false; };

  addEventListener("click", (event) => {
    const link = event.target.closest?.("a.to-view");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    if (link.href !== location.href) push({}, "", link.href);
    showUrl();
  });

  // A restarted server does not know the controls on the screen, and would ignore the first one that is used.
  const app = document.querySelector(".stApp");
  new MutationObserver(() => app.dataset.testConnectionState === "CONNECTED" && showUrl())
    .observe(app, { attributeFilter: ["data-test-connection-state"] });
}
